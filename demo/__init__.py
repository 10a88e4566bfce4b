"""A simulated program, with planted faults and known true kW. `program.py` writes it, and `live.py` streams it."""
