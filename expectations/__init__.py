"""The gate, which decides what is published and what is held. Start with `judge_days` in `gate.py`."""
