"""Utility meters, which report measured energy."""
