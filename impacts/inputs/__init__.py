"""What an evaluation reads: dispatches and their periods, devices, loads and outdoor temperatures."""
