"""Checks of one device's values on one day."""
