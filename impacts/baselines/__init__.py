"""Baseline methods. Each is an `Estimator`, and `registry.py` names them."""
