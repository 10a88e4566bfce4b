"""Checks of delivered files, of fetching them, and of the archive. They hold nothing."""
