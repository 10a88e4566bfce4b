"""One reader for the interval tables that utilities let their customers download, whatever their layout.

`connector.py` takes a download through these steps:

1. `tables.py` finds the tables in the file, and `preamble.py` reads the labelled lines above them.
2. `columns.py` decides what each column holds.
3. `times.py` and `values.py` read each row's time, number, unit and length into the `Series` of `series.py`.
4. `netting.py` combines a meter's series into one, so that its energy is counted once.

`vocabulary.py` has the words that utilities use, and `time_text.py` the ways in which they write times.
"""
