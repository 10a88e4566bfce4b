"""Group the rows of a table by some of its columns, once, for many sums."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from quarterhour.schemas.arrays import Array, distinct_rows


class Groups:
    """The distinct combinations of values in some columns. A group's number is its row in `keys`."""

    def __init__(self, table: pa.Table, key_columns: Sequence[str]) -> None:
        keys, self.group_of_row = distinct_rows(table, key_columns)
        self.keys: pd.DataFrame = keys.to_pandas()
        self._rows_by_group = np.argsort(self.group_of_row, kind="stable")
        # Where each group begins in `_rows_by_group`. A last entry marks the end of the last group.
        self._starts = np.searchsorted(self.group_of_row[self._rows_by_group], np.arange(keys.num_rows + 1))

    def __len__(self) -> int:
        return len(self.keys)

    def rows_of(self, group: int) -> Array:
        """The positions of a group's rows in the table."""
        return self._rows_by_group[self._starts[group] : self._starts[group + 1]]

    def sum(self, values: ArrayLike) -> Array:
        """Add up one value for each row into one value for each group. Booleans are counted."""
        by_group = np.asarray(values)[self._rows_by_group]
        return np.add.reduceat(by_group, self._starts[:-1], dtype=np.int64 if by_group.dtype == bool else None)

    def max(self, values: ArrayLike) -> Array:
        """The largest value in each group. NaN is skipped."""
        return np.fmax.reduceat(np.asarray(values)[self._rows_by_group], self._starts[:-1])
