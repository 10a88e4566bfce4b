"""Work out what the numbers of a column mean: their unit, the length of their intervals, and which are estimates."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from quarterhour.connectors.formats.meters.download.columns import TableLayout
from quarterhour.connectors.formats.meters.download.preamble import Preamble
from quarterhour.connectors.formats.meters.download.tables import Table
from quarterhour.connectors.formats.meters.download.time_text import CLOCK, minutes_of_day
from quarterhour.connectors.formats.meters.download.vocabulary import (
    ESTIMATED_CELL,
    KWH,
    MAPPABLE_COLUMNS,
    POWER_HEADER,
    REGISTER_HEADER,
    Flow,
    Unit,
    ValueKind,
    flow_named_in,
    mentions,
    unit_named_in,
)
from quarterhour.connectors.tables.dialect import has_decimal_commas
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import fold_name

MOST_HEADER_CHARACTERS_SHOWN = 60  # in a message
ROWS_SEARCHED_FOR_A_UNIT = 5  # for cells such as "0.5 kWh"
LEAST_MEDIAN_LIKE_WH = 50  # whole numbers of this size are more likely Wh or W than a home's kWh in one interval
MOST_DISTINCT_LENGTHS = 6  # a column "Interval" with more distinct cells numbers the intervals of the day
USUAL_LENGTHS_SECONDS = (300, 900, 1800, 3600)  # these numbers are taken for seconds, whatever their header says

_SECONDS_IN_UNIT = {"s": 1, "m": 60, "h": 3600}


def mapped_kind(header: str, mapped: Mapping[str, str]) -> ValueKind | None:
    """The flow and unit that the source's `columns` setting gives a header, if it gives any."""
    kinds = (
        MAPPABLE_COLUMNS[name] for name, their_header in mapped.items() if fold_name(their_header) == fold_name(header)
    )
    return next(filter(None, kinds), None)


def flow_of(header: str, flow_cell: str, mapped: Mapping[str, str]) -> Flow:
    """The direction of a value: from the source's `columns`, or else from its row's own word, or else its header."""
    if kind := mapped_kind(header, mapped):
        return kind.flow
    row_flow = flow_named_in(flow_cell)
    return flow_named_in(header) if row_flow is Flow.UNSTATED else row_flow


def stated_units(
    table: Table, layout: TableLayout, column: int, preamble: Preamble, mapped: Mapping[str, str]
) -> list[Unit] | None:
    """The unit of each row of a column, or None if nothing states the unit.

    The first of these to name a unit decides: the source's `columns`, the header, a column of units, the lines above
    the table, and the first cells themselves.
    """
    header = table.headers[column]
    kind = mapped_kind(header, mapped)
    unit = kind.unit if kind else unit_named_in(header)
    if not unit and (row_units := _units_from_unit_column(table, layout, column)):
        return row_units
    first_cells = table.cells(column, ROWS_SEARCHED_FOR_A_UNIT)
    unit = unit or preamble.unit() or next(filter(None, map(unit_named_in, first_cells)), None)
    return [unit] * len(table.rows) if unit else None


def _units_from_unit_column(table: Table, layout: TableLayout, column: int) -> list[Unit] | None:
    """Each row's own unit. A row that names no unit takes the first unit that any row names."""
    if (unit_column := _column_describing(column, layout.units)) is None:
        return None
    units = [unit_named_in(cell) for cell in table.cells(unit_column)]
    first_named = next(filter(None, units), None)
    return [unit or first_named for unit in units] if first_named else None


def assume_kwh(header: str, numbers: Sequence[float], notes: list[str]) -> Unit:
    """Take a column without a unit for kWh, and note that. Raises `UnreadableFile` if it looks like Wh or a power."""
    known = [number for number in numbers if not math.isnan(number)]
    if not known:
        return KWH
    shown = repr(header[:MOST_HEADER_CHARACTERS_SHOWN])
    fix = f"Say which it is with columns (--column kwh={shown}, or wh=, kw= or w=)"
    are_large_and_whole = np.median(known) >= LEAST_MEDIAN_LIKE_WH and all(number == round(number) for number in known)
    if mentions(POWER_HEADER, header) or (are_large_and_whole and not mentions(REGISTER_HEADER, header)):
        cause = f"the unit of {shown} is not given, and its values do not look like a home's kWh"
        raise UnreadableFile(cause, f"{fix}.")
    notes.append(f"the unit of {shown} is not given, and was taken for kWh. {fix}")
    return KWH


def stated_lengths(table: Table, layout: TableLayout, column: int) -> list[float | None] | None:
    """The seconds that each value of a column covers, or None if the table has no column of lengths."""
    if (length_column := _column_describing(column, layout.lengths)) is None:
        return None
    cells = table.cells(length_column)
    seconds_of_cell = {cell: length_in_seconds(cell, table.headers[length_column]) for cell in set(cells)}
    if len(seconds_of_cell) > MOST_DISTINCT_LENGTHS:
        return None
    return [seconds_of_cell[cell] for cell in cells]


def length_in_seconds(cell: str, header: str) -> float | None:
    """Read a length such as "0:15", "15 min", "PT15M" or "15". Returns None for any other text."""
    if re.fullmatch(CLOCK, cell):
        return 60 * minutes_of_day(cell)
    if not (found := re.fullmatch(r"(?:pt)?(\d+(?:\.\d+)?) ?([smh])?[a-z]*", cell.lower())):
        return None
    number = float(found[1])
    return number * _SECONDS_IN_UNIT[found[2] or _unit_of_bare_length(number, header)]


def _unit_of_bare_length(number: float, header: str) -> str:
    if mentions(r"\b(seconds|secs?|s)$", header) or number in USUAL_LENGTHS_SECONDS:
        return "s"
    return "h" if mentions("hours?$", header) else "m"


def estimated_rows(table: Table, layout: TableLayout) -> list[bool]:
    """True for each row that any column of quality marks as an estimate."""
    qualities = [table.cells(column) for column in layout.qualities]
    return [any(mentions(ESTIMATED_CELL, cells[row]) for cells in qualities) for row in range(len(table.rows))]


def uses_decimal_commas(table: Table, layout: TableLayout) -> bool:
    """True if the table's "1,234" is a little over one. That is likely if all numbers but 0 use only commas."""
    cells = {cell for column in layout.number_columns for cell in table.cells(column)}
    has_points = any("." in cell for cell in cells)
    all_have_commas = all("," in cell or cell in ("", "0") for cell in cells)
    return has_decimal_commas(cells, is_likely=all_have_commas and not has_points)


def _column_describing(value_column: int, candidates: Sequence[int]) -> int | None:
    """The column of units or lengths that belongs to a column of values: the next to its right, or else the first."""
    to_the_right = [column for column in candidates if column > value_column]
    return next(iter(to_the_right or candidates), None)
