"""Tell a row whose blank last cells were left off from a row that lacks a cell in the middle.

Under the header `id,kwh,temp_f`, the row `a,0.2` has only lost its temperature. In `a,71` the 71 looks like the other
rows' temperatures and not like their kWh, so that row is shifted, and must be rejected.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

MOST_EXAMPLE_ROWS = 200  # whole rows, from which to learn what each column's cells look like

# A cell's fit to a column runs from 0 to 1.
FIT_OF_NEW_TEXT = 0.5  # for text that the column's examples lack, in a column without numbers
LEAST_GAIN_IN_FIT = 0.5  # summed over the cells that would move
LEAST_SPREAD_SHARE = 0.1  # a column's numbers are taken to vary by at least this share of the highest


class ColumnLikeness:
    """What the cells of each column look like, learned from `whole_rows`, which have a cell in every column."""

    def __init__(self, whole_rows: Sequence[Sequence[str]]) -> None:
        self._examples = [set(column) for column in zip(*whole_rows, strict=True)]
        self._ranges = [_range_of_numbers(cells) for cells in self._examples]

    def is_shifted(self, cells: Sequence[str], last_read: int) -> bool:
        """True if a short row fits the columns better with a gap at or before the position `last_read`.

        `last_read` is the position of the last column that is read. A gap further right does no harm.
        """
        missing_cells = len(self._examples) - len(cells)
        if missing_cells <= 0:
            return False
        fit_in_place = [self._fit(cell, column) for column, cell in enumerate(cells)]
        fit_if_moved = [self._fit(cell, column + missing_cells) for column, cell in enumerate(cells)]
        possible_gaps = range(min(last_read + 1, len(cells)))
        return any(sum(fit_if_moved[gap:]) > sum(fit_in_place[gap:]) + LEAST_GAIN_IN_FIT for gap in possible_gaps)

    def _fit(self, cell: str, column: int) -> float:
        number, number_range = _number_or_none(cell), self._ranges[column]
        if number is not None and number_range:
            lowest, highest = number_range
            distance_outside = max(lowest - number, number - highest, 0)
            spread = max(highest - lowest, LEAST_SPREAD_SHARE * abs(highest), 1)
            return 1 / (1 + distance_outside / spread)
        if cell in self._examples[column]:
            return 1.0
        return FIT_OF_NEW_TEXT if number is None and not number_range else 0.0


def _range_of_numbers(cells: set[str]) -> tuple[float, float] | None:
    numbers = [number for cell in cells if (number := _number_or_none(cell)) is not None]
    return (min(numbers), max(numbers)) if numbers else None


def _number_or_none(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
