"""Checks of the devices that report against the enrollment and the model catalogue."""
