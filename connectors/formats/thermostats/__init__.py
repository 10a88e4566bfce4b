"""Thermostats: runtime, and the state of the equipment."""
