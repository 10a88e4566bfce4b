"""One reader for the interval tables that utilities let their customers download. `vocabulary.py` is what it knows."""
