"""Decide what a backfill must compute: `days.py` chooses the days, and `partitions.py` cuts them into tasks."""
