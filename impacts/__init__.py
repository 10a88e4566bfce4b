"""What evaluators compute from the store: baselines, load shed, payments."""
