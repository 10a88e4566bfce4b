"""Pure array functions that turn records into 15-minute intervals. Start with `convert.py`.

The data takes four forms on its way:

- A *record* is what a connector read: a row of runtime or energy, a register reading, or a state change.
- `Rows` are one source's records as sorted NumPy arrays.
- A *span* is a stretch of time in which one device draws a steady power. `shapes/` makes spans from each kind of row.
- `Quarters` are the spans summed over each quarter hour. `output.py` turns them into the published table.

Times are milliseconds since 1970 UTC, and lengths are milliseconds, unless a name gives another unit.
"""
