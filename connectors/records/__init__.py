"""From sheets of text to records: numbers, times, units and words, with every row accounted for."""
