"""Home platforms, which speak for devices of many makes."""
