"""For each shape of record, the spans of steady power that the records stand for."""
