"""Thermostats, which report the runtime or the state of the equipment that they control."""
