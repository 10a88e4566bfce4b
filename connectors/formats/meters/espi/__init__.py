"""ESPI XML, the Green Button standard: an Atom feed whose entries refer to each other by links.

A UsagePoint is a meter. Each of its MeterReadings links a ReadingType, which gives the unit and the direction, to the
IntervalBlocks that hold the readings. Real feeds often lack some of those links or entries.

`feed.py` parses the entries, `blocks.py` finds each block's reading type and meter, `channels.py` counts a meter's
energy once, and `reader.py` takes a file through those steps.
"""
