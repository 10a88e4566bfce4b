"""Profiles sum up each device's day in one row, so that the gate never needs to read the intervals again."""
