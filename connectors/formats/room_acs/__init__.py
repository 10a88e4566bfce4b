"""Window air conditioners and mini-splits, which report changes of state."""
