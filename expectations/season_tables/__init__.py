"""The tables about a season as a whole: missing days and hours, files, sources, the enrollment and the weather."""
