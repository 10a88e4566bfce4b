"""Checks for days, hours and devices that are missing. They look across days, and hold nothing."""
