"""Window air conditioners and mini-splits: state changes."""
