"""Parse and check the columns of a reference table, such as the enrollment or the events."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from quarterhour.connectors.records.fields.cells import (
    MANGLED_FIX,
    MANGLED_ID,
    blank_rows,
    matches,
    parse_numbers,
    parse_text,
    parse_words,
)
from quarterhour.connectors.records.timing.times import Times, parse_dates_and_times, parse_times
from quarterhour.connectors.tables.sheet import Sheet
from quarterhour.schemas.arrays import Array, ArrowArray, dictionary_array
from quarterhour.schemas.clock import DAY, EARLIEST_TIME
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder
from quarterhour.schemas.program.model import Program

Warn: TypeAlias = Callable[[str], None]  # shows a warning to the user

MOST_ROW_WARNINGS = 5  # for one sheet
EARLIEST_REFERENCE_TIME = EARLIEST_TIME - 3650 * DAY  # a device can have enrolled years before its first telemetry
LEAST_CAPACITY_BTUH = 100  # a smaller number is likely in tons or kW
LEAST_EFFICIENCY_RATIO = 1  # in Btu per Wh
BLANK_FIX = "Fill it in, or remove the row."

# The headers of a unit's cooling capacity and efficiency. They include those of ENERGY STAR's lists of products.
NAMEPLATE_HEADERS = {
    "capacity_btuh": ["capacity_btuh", "cooling_capacity_btu_hour", "Cooling Capacity (Btu/hr)", "Capacity (Btu/hr)"],
    "ceer": ["ceer", "combined_energy_efficiency_ratio_ceer"],
    "eer": ["eer", "energy_efficiency_ratio_eer"],
    "seer": ["seer"],
}

_TIME_OF_DAY_OR_BLANK = r"^(\d\d?(:|\s*[ap])|0\.\d|$)"  # such as 14:00, 2 PM, or Excel's 0.583


class ReferenceRows:
    """One sheet of a reference table, whose columns are parsed on request. A column that the sheet lacks is blank.

    The first wrong cell raises `UnreadableFile`. With `keeps_wrong_rows`, each row's first problem goes in `problems`
    instead, by the row's index. Those problems reach the report, so they do not quote the cell.
    """

    def __init__(self, sheet: Sheet, program: Program, warn: Warn, keeps_wrong_rows: bool = False) -> None:
        if sheet.rejected and not keeps_wrong_rows:
            raise UnreadableFile(sheet.rejected[0].reason, line=sheet.rejected[0].line)
        sheet.skip(np.logical_and.reduce([blank_rows(column) for column in sheet.columns.values()]))
        self.sheet, self.program, self.warn = sheet, program, warn
        self._keeps_wrong_rows = keeps_wrong_rows
        self.problems: dict[int, str] = {}
        for note in sheet.notes:
            warn(note)

    def column(self, name: str) -> ArrowArray:
        """A column's cells as they were written."""
        return self.sheet.columns.get(name, pa.nulls(len(self.sheet), pa.string()))

    def refuse(self, is_wrong: Array | None, name: str, problem: str, fix: str) -> None:
        """Report a problem in the column `name`, for the rows that are True in `is_wrong`. None means no row."""
        if is_wrong is None:
            return
        for row in np.flatnonzero(is_wrong).tolist():
            cell, line = self.column(name)[row].as_py(), int(self.sheet.lines[row])
            error = UnreadableFile(f"{name} {cell!r} {problem}" if cell else f"{name} {problem}", fix, line=line)
            if not self._keeps_wrong_rows:
                raise error
            if row not in self.problems and len(self.problems) < MOST_ROW_WARNINGS:
                self.warn(str(error).removesuffix("."))
            self.problems.setdefault(row, f"on line {line}, {name} {problem}")

    def text(self, name: str) -> ArrowArray:
        """A column of text, with null for a blank. An id that Excel has rounded is refused."""
        if name.endswith("_id"):
            self.refuse(matches(self.column(name), MANGLED_ID), name, "was rounded by Excel", f"{MANGLED_FIX}.")
        return parse_text(self.column(name)).cast(pa.string())

    def word(self, name: str, meanings: Mapping[str, str]) -> ArrowArray:
        """A column of words, as their `meanings`. The keys are spelled as `fold_name` spells them."""
        choices = list(dict.fromkeys(map(str, meanings.values())))
        codes = {word: choices.index(meaning) for word, meaning in meanings.items()}
        parsed = parse_words(self.column(name), codes, {})
        self.refuse(parsed.bad, name, "is not known", f"Use one of: {', '.join(choices)}.")
        choice_of_row = np.nan_to_num(parsed.values, nan=len(choices)).astype(int)
        return dictionary_array([*choices, None], choice_of_row).cast(pa.string())

    def number(self, name: str, least: float = 0) -> Array:
        """A column of numbers, with NaN for a blank. A number below `least` is refused."""
        parsed = parse_numbers(self.column(name), self.sheet.decimal_comma)
        is_too_small = parsed.values < least
        self.refuse(parsed.bad, name, "is not a number", "Give the number alone, or leave the cell blank.")
        self.refuse(is_too_small, name, "is too small", "Check its unit, or leave the cell blank.")
        return np.where(is_too_small, np.nan, parsed.values)

    def nameplate_kw(self) -> Array:
        """Each unit's draw in kW: its capacity over its CEER, or else its EER, or else its SEER."""
        btu_per_wh = np.full(len(self.sheet), np.nan)
        for name in ("ceer", "eer", "seer"):
            btu_per_wh = np.where(np.isnan(btu_per_wh), self.number(name, LEAST_EFFICIENCY_RATIO), btu_per_wh)
        watts: Array = self.number("capacity_btuh", LEAST_CAPACITY_BTUH) / btu_per_wh
        return watts / 1000

    def seer_in_use(self) -> Array:
        """Each unit's SEER if `nameplate_kw` rests on it, and otherwise NaN."""
        ceer, eer, seer = (self.number(name, LEAST_EFFICIENCY_RATIO) for name in ("ceer", "eer", "seer"))
        return np.where(np.isnan(ceer) & np.isnan(eer), seer, np.nan)

    def times(self, *names: str) -> list[Array]:
        """Columns of times, in milliseconds since 1970, with NaN for a blank. Local times are in the program's zone.

        Ask for all of a table's times at once, since they share one order of day and month.
        """
        declared_order, zone = self.program.date_order, self.program.timezone
        first_counts, *other_counts = (self._parse_times(name).dates for name in names)
        date_counts = sum(other_counts, first_counts)
        if warning := date_counts.warning_if_guessed(declared_order, zone):
            self.warn(warning)
        columns = []
        for name in names:
            times = self._parse_times(name, date_counts.order(declared_order)).in_zone(zone)
            is_valid = (times.valid & (times.clock >= EARLIEST_REFERENCE_TIME)).take(times.index)
            is_wrong = ~is_valid & ~blank_rows(self.column(name))
            self.refuse(is_wrong, name, "is not a date or time", "Write it as 2021-08-12 or 2021-08-12 14:00.")
            columns.append(np.where(is_valid, times.clock.take(times.index), np.nan))
        return columns

    def _parse_times(self, name: str, known_order: DateOrder | None = None) -> Times:
        """Parse one column. If it has only times of day, their dates come from a column of dates."""
        column, declared_order = self.column(name), self.program.date_order
        date_names = [other for other in (f"{name}_date", "start_date", "date") if other in self.sheet.columns]
        if date_names and matches(column, _TIME_OF_DAY_OR_BLANK).all():
            return parse_dates_and_times(self.column(date_names[0]), column, declared_order, known_order)
        return parse_times(column, declared_order, known_order)
