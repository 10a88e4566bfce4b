"""Smart-home platforms, which relay the data of devices from many manufacturers."""
