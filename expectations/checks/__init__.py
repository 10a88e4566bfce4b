"""The checks. Each is one declaration."""
