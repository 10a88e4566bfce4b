"""The nightly backfill. `main.py` starts it, and `steps.py` lists its steps."""
