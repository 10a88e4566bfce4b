"""Baseline methods. Each is an `Estimator`, and `registry.py` gives each its name."""
