"""What the gate knows of a fleet: today's data, its earlier days, its peers, and the holds that are still open."""
