"""For each shape of record, the stretches of steady power that it stands for."""
