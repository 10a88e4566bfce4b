"""The tables about single days: their profiles, their measures, and the verdicts on the rows that fail."""
