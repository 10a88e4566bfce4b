"""The way from one interval back to its records."""
