"""The checks that remember. `walk.py` takes each fleet through the days, and looks for the signs of faults."""
