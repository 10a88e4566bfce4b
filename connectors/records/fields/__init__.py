"""What a record measures: the generic columns, and their numbers, units and words."""
