"""Tell a row whose last cells were left off, being blank, from one that lacks a cell further left."""

from __future__ import annotations

import math
from collections.abc import Sequence

MOST_EXAMPLES = 200


class ColumnLikeness:
    """What each column's cells are like, in some rows that have them all."""

    def __init__(self, whole_rows: Sequence[Sequence[str]]) -> None:
        self._seen = [set(column) for column in zip(*whole_rows, strict=True)]
        numbers = [[number for cell in cells if (number := _number(cell)) is not None] for cells in self._seen]
        self._ranges = [(min(some), max(some)) if some else None for some in numbers]

    def is_shifted(self, cells: Sequence[str], last_read: int) -> bool:
        """Whether the cells fit better with the gap somewhere up to the last column that is read."""
        missing = len(self._seen) - len(cells)
        if missing <= 0:
            return False
        in_place = [self._fit(cell, column) for column, cell in enumerate(cells)]
        moved = [self._fit(cell, column + missing) for column, cell in enumerate(cells)]
        return any(sum(moved[gap:]) > sum(in_place[gap:]) + 0.5 for gap in range(min(last_read + 1, len(cells))))

    def _fit(self, cell: str, column: int) -> float:
        number, bounds = _number(cell), self._ranges[column]
        if number is None or not bounds:
            return 1.0 if cell in self._seen[column] else 0.5 * (number is None and not bounds)
        outside = max(bounds[0] - number, number - bounds[1], 0)
        return 1 / (1 + outside / max(bounds[1] - bounds[0], 0.1 * abs(bounds[1]), 1))


def _number(cell: str) -> float | None:
    try:
        return number if math.isfinite(number := float(cell.replace(",", "."))) else None
    except ValueError:
        return None
