"""Rules for series that are equal, though they are too varied to be equal by chance."""
