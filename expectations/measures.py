"""Build the tables that Great Expectations judges: the columns that name a row, and a column for each measure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.checks.registry import bounds_on
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds

# The columns that say what a row is about. Every table has all of them, and leaves blank the ones that do not apply.
ROW_KEYS = ("day", "manufacturer", "device_id", "device_type", "source", "file")


def measure_table(
    name: ProfileTable, rows: pd.DataFrame, thresholds: Thresholds, from_rules: Mapping[str, Array] | None = None
) -> pd.DataFrame:
    """The `ROW_KEYS` of some rows, and the measure of each bound on the table `name`.

    A measure is computed by its bound, or is a column of `rows` already, or is among the columns `from_rules`. A
    measure that no rule has given for any row is left out, to save memory.
    """
    if rows.empty:
        return pd.DataFrame(columns=list(ROW_KEYS))
    if "first_day" in rows:  # a row about several days is named by the first
        rows = rows.assign(day=rows.first_day)
    columns = {key: rows[key] if key in rows else np.full(len(rows), np.nan, np.float32) for key in ROW_KEYS}
    for _, bound in bounds_on(name):
        if bound.compute:
            columns[bound.measure] = bound.compute(rows, thresholds)
        elif bound.measure in rows:
            columns[bound.measure] = rows[bound.measure]
    return pd.DataFrame(columns | dict(from_rules or {}), copy=False)


def with_every_measure(name: ProfileTable, table: pd.DataFrame) -> pd.DataFrame:
    """A copy of a table with a blank column for each measure that it lacks."""
    missing_measures = [bound.measure for _, bound in bounds_on(name) if bound.measure not in table]
    return table.assign(**dict.fromkeys(missing_measures, np.nan))
