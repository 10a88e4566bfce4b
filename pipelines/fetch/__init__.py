"""Bring deliveries into the inbox. Nothing remote is ever changed."""
