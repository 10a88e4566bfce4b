"""The folder `_state/`, which lets a run compute only what has changed. A backfill can rebuild all of it.

`manifest.py` is its table of contents. `segments.py` writes the records that were read, `staged.py` finds the records
that a day needs, and `days.py` names the summary tables of each day.
"""
