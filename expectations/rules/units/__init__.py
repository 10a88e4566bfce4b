"""Rules for values in the wrong unit, and the warning for a level that is merely surprising."""
