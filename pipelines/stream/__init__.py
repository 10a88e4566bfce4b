"""The stream. `main.py` starts its two processes, and `graph.py` is its Beam pipeline."""
