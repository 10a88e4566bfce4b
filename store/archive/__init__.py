"""The archive keeps every version of every input file, so that the store can be rebuilt after the inbox is purged.

`objects.py` stores the files' contents, `ledger.py` records what arrived and in which order, and `intake.py` adds the
inbox's new files to both.
"""
