"""The explorer: read-only web pages that lead from the whole fleet down to one record. `serve` runs it."""
