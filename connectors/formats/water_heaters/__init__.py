"""Water heaters: energy estimates."""
