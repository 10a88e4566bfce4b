"""The columns of a reference table as values."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from quarterhour.connectors.records import cells
from quarterhour.connectors.records.times import Times, parse_dates_and_times, parse_times
from quarterhour.connectors.tables.sheet import Sheet
from quarterhour.schemas.arrays import Array, dictionary_array
from quarterhour.schemas.clock import DAY, EARLIEST_TIME
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder
from quarterhour.schemas.program.model import Program

Warn = Callable[[str], None]
MOST_TOLD = 5
NAMEPLATE = {
    "capacity_btuh": ["capacity_btuh", "cooling_capacity_btu_hour", "Cooling Capacity (Btu/hr)", "Capacity (Btu/hr)"],
    "ceer": ["ceer", "combined_energy_efficiency_ratio_ceer"],
    "eer": ["eer", "energy_efficiency_ratio_eer"],
    "seer": ["seer"],
}


class ReferenceRows:
    """The first cell that is wrong refuses the table. If it `forgives`, each row's first is kept in `problems`."""

    def __init__(self, sheet: Sheet, program: Program, warn: Warn, forgives: bool = False) -> None:
        if sheet.rejected and not forgives:
            raise UnreadableFile(sheet.rejected[0].reason, line=sheet.rejected[0].line)
        sheet.skip(np.logical_and.reduce([cells.matches(column, "^$") for column in sheet.columns.values()]))
        self.sheet, self.program, self.warn = sheet, program, warn
        self._forgives = forgives
        self.problems: dict[int, str] = {}  # by row. They reach the report, so they do not quote the cell
        for note in sheet.notes:
            warn(note)

    def column(self, name: str) -> pa.Array:
        return self.sheet.columns.get(name, pa.nulls(len(self.sheet), pa.string()))

    def refuse(self, wrong: Array | None, name: str, problem: str, fix: str) -> None:
        for row in np.flatnonzero(wrong).tolist() if wrong is not None else []:
            cell, line = self.column(name)[row].as_py(), int(self.sheet.lines[row])
            error = UnreadableFile(f"{name}{f' {cell!r}' if cell else ''} {problem}", fix, line=line)
            if not self._forgives:
                raise error
            if row not in self.problems and len(self.problems) < MOST_TOLD:
                self.warn(str(error).removesuffix("."))
            self.problems.setdefault(row, f"on line {line}, {name} {problem}")

    def text(self, name: str) -> pa.Array:
        if name.endswith("_id"):
            mangled = cells.matches(self.column(name), cells.MANGLED_ID)
            self.refuse(mangled, name, "was rounded by Excel", f"{cells.MANGLED_FIX}.")
        return cells.parse_text(self.column(name)).cast(pa.string())

    def word(self, name: str, known: Mapping[str, str]) -> pa.Array:
        choices = [*dict.fromkeys(map(str, known.values())), None]
        parsed = cells.parse_words(self.column(name), {word: choices.index(kind) for word, kind in known.items()}, {})
        self.refuse(parsed.bad, name, "is not known", f"Use one of: {', '.join(filter(None, choices))}.")
        return dictionary_array(choices, np.nan_to_num(parsed.values, nan=len(choices) - 1).astype(int)).cast(
            pa.string()
        )

    def number(self, name: str, least: float = 0) -> Array:
        parsed = cells.parse_numbers(self.column(name), self.sheet.decimal_comma)
        self.refuse(parsed.bad, name, "is not a number", "Give the number alone, or leave the cell blank.")
        self.refuse(parsed.values < least, name, "is too small", "Check its unit, or leave the cell blank.")
        return np.where(parsed.values < least, np.nan, parsed.values)

    def nameplate_kw(self) -> Array:
        efficiency = np.full(len(self.sheet), np.nan)
        for name in ("ceer", "eer", "seer"):
            efficiency = np.where(np.isnan(efficiency), self.number(name, least=1), efficiency)
        kilowatts: Array = self.number("capacity_btuh", least=100) / efficiency / 1000
        return kilowatts

    def seer_in_use(self) -> Array:
        return np.where(
            np.isnan(self.number("ceer", 1)) & np.isnan(self.number("eer", 1)), self.number("seer", 1), np.nan
        )

    def times(self, *names: str) -> list[Array]:
        """Instants, NaN where blank. All of a file's date columns share one order of day and month."""
        declared = self.program.date_order

        def parse(name: str, order: DateOrder | None = None) -> Times:
            dates = next(
                (self.sheet.columns[n] for n in (f"{name}_date", "start_date", "date") if n in self.sheet.columns), None
            )
            if dates is not None and cells.matches(self.column(name), r"^(\d\d?(:|\s*[ap])|0\.\d|$)").all():
                return parse_dates_and_times(dates, self.column(name), declared, order)
            return parse_times(self.column(name), declared, order)

        first, *others = (parse(name).dates for name in names)
        evidence = sum(others, first)
        if doubt := evidence.doubt(declared, self.program.timezone):
            self.warn(doubt)
        columns = []
        for name in names:
            times = parse(name, evidence.order(declared)).in_zone(self.program.timezone)
            valid = (times.valid & (times.clock >= EARLIEST_TIME - 3650 * DAY)).take(times.index)
            wrong = ~valid & ~cells.matches(self.column(name), "^$")
            self.refuse(wrong, name, "is not a date or time", "Write it as 2021-08-12 or 2021-08-12 14:00.")
            columns.append(np.where(valid, times.clock.take(times.index), np.nan))
        return columns
