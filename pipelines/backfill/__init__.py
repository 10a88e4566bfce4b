"""The backfill. `steps.py` lists its steps, and each has a file here."""
