"""What a report says, apart from how it looks. `build.py` fills in the `Report` of `model.py`."""
