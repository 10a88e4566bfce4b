"""Utility meters: measured energy."""
