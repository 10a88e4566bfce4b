"""Read the enrollment, the model catalogue and the events. A mistake in one of them stops the run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records import cells
from quarterhour.connectors.records.columns import WORDS
from quarterhour.connectors.records.times import Times, parse_dates_and_times, parse_times
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import read_table
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import Array, labelled, positions, stack, to_numpy
from quarterhour.schemas.clock import DAY, EARLIEST, day_numbers
from quarterhour.schemas.enrollment import ENROLLMENT, CatalogueModel, Event, Reference
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.program import DateOrder, Program
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, Switch, fold

T = TypeVar("T")
Warn = Callable[[str], None]

_NAMEPLATE = {
    "capacity_btuh": ["capacity_btuh", "cooling_capacity_btu_hour", "Cooling Capacity (Btu/hr)", "Capacity (Btu/hr)"],
    "ceer": ["ceer", "combined_energy_efficiency_ratio_ceer"],
    "eer": ["eer", "energy_efficiency_ratio_eer"],
    "seer": ["seer"],
}
_ENROLLMENT = Layout(
    {name: [name] for name in ENROLLMENT.names if name != "nameplate_kw"} | _NAMEPLATE,
    [["device_id"], ["manufacturer"]],
)
_MODELS = Layout(
    {"model": ["model", "model_number"], "variable_speed": ["variable_speed", "variable_speed_compressor"]}
    | _NAMEPLATE,
    [["model"], ["capacity_btuh"], ["ceer", "eer", "seer"]],
)
_EVENTS = Layout(
    {
        name: [name, f"event_{name}", f"{name}_time"]
        for name in ("start", "end", "date", "dispatch_group", "notified_at")
    }
    | {f"{name}_date": [f"{name}_date"] for name in ("start", "end")},
    [["start"], ["end"]],
)
_DEVICE_TYPES = {fold(kind): kind for kind in DeviceType} | {
    **dict.fromkeys(["waterheater", "heatpumpwaterheater"], DeviceType.HPWH),
    **dict.fromkeys(["roomac", "windowairconditioner"], DeviceType.WINDOW_AC),
}
_CUSTOMER_CLASSES = {fold(kind): kind for kind in CustomerClass}


def read_reference(program: Program, warn: Warn) -> Reference:
    def read(path: Path | None, layout: Layout, parse: Callable[[_Rows], T]) -> Iterator[T]:
        for file in unpack(InputFile(program.path(path), str(path))) if path else []:
            try:
                for sheet in read_table(file, layout):
                    yield parse(_Rows(sheet, program, lambda note: warn(f"{path}: {note}.")))
            except UnreadableFile as error:
                raise QuarterhourError(error.cause, error.fix, file.label, error.line) from None

    devices = list(read(program.enrollment, _ENROLLMENT, _parse_enrollment))
    return Reference(
        enrollment=_one_row_a_device(stack(devices), program.enrollment) if devices else ENROLLMENT.empty_table(),
        models=tuple(model for models in read(program.models, _MODELS, _parse_models) for model in models),
        events=tuple(sorted({event for events in read(program.events, _EVENTS, _parse_events) for event in events})),
    )


class _Rows:
    """A sheet's columns as values, refusing the first cell that is wrong."""

    def __init__(self, sheet: Sheet, program: Program, warn: Warn) -> None:
        if sheet.rejected:
            raise UnreadableFile(sheet.rejected[0].reason, line=sheet.rejected[0].line)
        sheet.skip(np.logical_and.reduce([cells.matches(column, "^$") for column in sheet.columns.values()]))
        self.sheet, self.program, self.warn = sheet, program, warn
        for note in sheet.notes:
            warn(note)

    def column(self, name: str) -> pa.Array:
        return self.sheet.columns.get(name, pa.nulls(len(self.sheet), pa.string()))

    def refuse(self, wrong: Array | None, name: str, problem: str, fix: str) -> None:
        if wrong is not None and wrong.any():
            row = int(wrong.argmax())
            cell = self.column(name)[row].as_py()
            raise UnreadableFile(
                f"{name}{f' {cell!r}' if cell else ''} {problem}", fix, line=int(self.sheet.lines[row])
            )

    def text(self, name: str) -> pa.Array:
        if name.endswith("_id"):
            mangled = cells.matches(self.column(name), cells.MANGLED_ID)
            self.refuse(mangled, name, "was rounded by Excel", f"{cells.MANGLED_FIX}.")
        return cells.parse_text(self.column(name)).cast(pa.string())

    def word(self, name: str, known: Mapping[str, str]) -> pa.Array:
        choices = [*dict.fromkeys(map(str, known.values())), None]
        parsed = cells.parse_words(self.column(name), {word: choices.index(kind) for word, kind in known.items()}, {})
        self.refuse(parsed.bad, name, "is not known", f"Use one of: {', '.join(filter(None, choices))}.")
        return labelled(choices, np.nan_to_num(parsed.values, nan=len(choices) - 1).astype(int)).cast(pa.string())

    def number(self, name: str, least: float = 0) -> Array:
        parsed = cells.parse_numbers(self.column(name), self.sheet.decimal_comma)
        self.refuse(parsed.bad, name, "is not a number", "Give the number alone, or leave the cell blank.")
        self.refuse(parsed.values < least, name, "is too small", "Check its unit, or leave the cell blank.")
        return parsed.values

    def nameplate_kw(self) -> Array:
        efficiency = np.full(len(self.sheet), np.nan)
        for name in ("ceer", "eer", "seer"):
            efficiency = np.where(np.isnan(efficiency), self.number(name, least=1), efficiency)
        kilowatts: Array = self.number("capacity_btuh", least=100) / efficiency / 1000
        return kilowatts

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
            valid = (times.valid & (times.clock >= EARLIEST - 3650 * DAY)).take(times.index)
            wrong = ~valid & ~cells.matches(self.column(name), "^$")
            self.refuse(wrong, name, "is not a date or time", "Write it as 2021-08-12 or 2021-08-12 14:00.")
            columns.append(np.where(valid, times.clock.take(times.index), np.nan))
        return columns


def _parse_enrollment(rows: _Rows) -> pa.Table:
    columns = {name: rows.text(name) for name in ("device_id", "manufacturer", "account_id", "dispatch_group", "model")}
    rows.refuse(to_numpy(columns["device_id"].is_null()), "device_id", "is blank", "Fill it in, or remove the row.")
    columns["device_type"] = rows.word("device_type", _DEVICE_TYPES)
    columns["customer_class"] = rows.word("customer_class", _CUSTOMER_CLASSES)
    columns["nameplate_kw"] = pa.array(rows.nameplate_kw(), from_pandas=True)
    for name in ("connected_load_kw", "heat_load_kw", "aux_load_kw"):
        columns[name] = pa.array(rows.number(name, 1e-6 if name == "connected_load_kw" else 0), from_pandas=True)
    joined, left = rows.times("enrolled_on", "unenrolled_on")
    rows.refuse(left < joined, "unenrolled_on", "is before enrolled_on", "Correct one of the dates.")
    for name, instants in (("enrolled_on", joined), ("unenrolled_on", left)):
        days = day_numbers(np.nan_to_num(instants).astype(np.int64), rows.program.timezone).astype(np.int32)
        columns[name] = pa.array(days, pa.date32(), mask=np.isnan(instants))
    return pa.table(columns).select(ENROLLMENT.names).append_column("line", [rows.sheet.lines])


def _one_row_a_device(devices: pa.Table, path: Path | None) -> pa.Table:
    first = positions(devices["device_id"], devices["device_id"])
    for row in np.flatnonzero(first != np.arange(len(first))).tolist():
        earlier, later = devices.take([first[row], row]).to_pylist()
        if differing := [name for name in ENROLLMENT.names if earlier[name] != later[name]]:
            cause = f"device {later['device_id']!r} is also on line {earlier['line']}, with another {differing[0]}"
            raise QuarterhourError(cause, "Keep one row a device.", path, later["line"])
    unique = devices.filter(first == np.arange(len(first))).drop_columns("line")
    return unique.take(pc.sort_indices(unique["device_id"]))


def _parse_models(rows: _Rows) -> list[CatalogueModel]:
    is_variable = cells.parse_words(rows.column("variable_speed"), WORDS["power"], {}).values == Switch.ON
    listed = zip(rows.text("model").to_pylist(), rows.nameplate_kw().tolist(), is_variable.tolist(), strict=True)
    return [CatalogueModel(number, kw, variable) for number, kw, variable in listed if number and kw > 0]


def _parse_events(rows: _Rows) -> list[Event]:
    start, end, notified = rows.times("start", "end", "notified_at")
    for name, instants in (("start", start), ("end", end)):
        rows.refuse(np.isnan(instants), name, "is blank", "Fill it in, or remove the row.")
    rows.refuse(end <= start, "end", "is not after the start", "Correct one of the times.")
    rows.refuse(end - start > 7 * DAY, "end", "is more than a week after the start", "Correct one of the times.")
    groups = rows.text("dispatch_group").to_pylist()
    return [
        Event(int(begins), int(ends), group or "", None if np.isnan(notice) else int(notice))
        for begins, ends, group, notice in zip(start, end, groups, notified, strict=True)
    ]
