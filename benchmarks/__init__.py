"""Whole-process timings on simulated data. `make bench` runs them."""
