"""What states and register readings carry into later times, and the outages and exclusions that stop them."""
