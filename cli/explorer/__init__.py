"""The read-only explorer that `serve` runs."""
