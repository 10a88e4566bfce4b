"""Rules for zeros that were sent in place of real or missing values."""
