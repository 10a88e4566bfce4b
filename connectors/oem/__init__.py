"""One module for each manufacturer's own format."""
