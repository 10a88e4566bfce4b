"""The tables that Great Expectations judges: the columns that name a row, and a column for each measure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.checks.registry import bounds_on
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds

ROW_KEYS = ("day", "manufacturer", "device_id", "device_type", "source", "file")


def measure_table(
    name: ProfileTable, rows: pd.DataFrame, thresholds: Thresholds, given: Mapping[str, Array] | None = None
) -> pd.DataFrame:
    """The measures of a profile's rows. `given` are those that the rules have measured.

    A key that the rows lack is blank. A rule's measure that is not given is left out, to save memory.
    """
    if rows.empty:
        return pd.DataFrame(columns=list(ROW_KEYS))
    rows = rows.assign(day=rows.first_day) if "first_day" in rows else rows
    columns = {key: rows[key] if key in rows else np.full(len(rows), np.nan, np.float32) for key in ROW_KEYS}
    for _, bound in bounds_on(name):
        if bound.compute:
            columns[bound.measure] = bound.compute(rows, thresholds)
        elif bound.measure in rows:
            columns[bound.measure] = rows[bound.measure]
    return pd.DataFrame(columns | dict(given or {}), copy=False)


def with_every_measure(name: ProfileTable, table: pd.DataFrame) -> pd.DataFrame:
    """A table with a blank column for each measure that it lacks."""
    missing = [bound.measure for _, bound in bounds_on(name) if bound.measure not in table]
    return table.assign(**dict.fromkeys(missing, np.nan))
