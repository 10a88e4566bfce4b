"""What evaluators compute from the store: baselines, load shed, payments and forecasts.

Start with `tables.py`, which has a function for each command. A `Study` gathers a program's `inputs/`. A method in
`baselines/` turns each `Dispatch` into an `Estimate`, and the other modules sum the estimates up.
"""
