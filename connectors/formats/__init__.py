"""One module for each format, by the kind of device. `registry.py` above names them."""
