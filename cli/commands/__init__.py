"""A module for each command. Each is a thin caller of the Python API."""
