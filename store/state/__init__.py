"""`_state/`: what the store keeps so that a run need only compute what has changed."""
