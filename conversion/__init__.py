"""Pure array functions that turn records into 15-minute intervals."""
