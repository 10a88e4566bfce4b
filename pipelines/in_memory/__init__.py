"""Read and convert in memory, with no store. The `convert` and `check` commands and the public transforms use this."""
