"""Turn sheets of text into records, and account for every row. Begin with `from_sheet.py`."""
