"""Water heaters, which report their own estimates of the energy that they use."""
