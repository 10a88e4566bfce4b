"""Turn a sheet of text into records, accounting for every row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records import cells
from quarterhour.connectors.records.by_program import excluded_rows, in_devices_zones
from quarterhour.connectors.records.columns import ESSENTIAL, QUANTITIES, WORD_COLUMNS, WORDS, Quantity
from quarterhour.connectors.records.evidence import SAMPLED_ROWS, Conventions, Evidence
from quarterhour.connectors.records.times import Times, parse_dates_and_times, parse_times
from quarterhour.connectors.records.units import ROOM_RANGE_F, look_for_wrong_units
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Sheet
from quarterhour.schemas.arrays import Array, distinct, labelled, to_numpy
from quarterhour.schemas.clock import DAY, EARLIEST, HOUR, MINUTE, SECOND
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Exclusion, Source
from quarterhour.schemas.records import FORGOTTEN, LABELS
from quarterhour.schemas.vocabulary import Flag, Mode, Shape, Switch

MAX_ID_LENGTH = 200
MAX_ROW_LENGTH = 7 * DAY
HOPELESS_REJECTIONS = 20_000


@dataclass(frozen=True)
class ReadSettings:
    source: Source
    shape: Shape
    now: int
    max_kw: float = np.inf  # most rows above this suggest Wh in a kWh column
    conventions: Conventions = field(default_factory=Conventions)
    exclusions: Sequence[Exclusion] = ()  # those that reach the file
    day_zone: str = "UTC"  # of the exclusions' days
    zones: pa.Table | None = None  # the enrollment's rows for the devices that have a time zone of their own
    gives_up: bool = True  # on a large sheet of which most rows are rejected


@dataclass
class ParsedSheet:
    records: pa.Table
    lines: Array
    setback: Array | None  # positive for the records in the repeated autumn hour, which are still to be placed
    blank: int
    excluded: int
    rejected: list[Rejection]
    evidence: Evidence
    valid_from: int | None  # when the earliest row that was rejected as future stops being so


def parse_sheet(sheet: Sheet, settings: ReadSettings, file_id: int = 0, now: Array | None = None) -> ParsedSheet:
    """`now` gives each row its own time of receipt, in place of the settings'."""
    return _Parser(sheet, settings).parse(file_id, settings.now if now is None else now)


class _Parser:
    def __init__(self, sheet: Sheet, settings: ReadSettings) -> None:
        self.sheet, self.settings, self.source = sheet, settings, settings.source
        self.evidence = Evidence(notes=dict.fromkeys(sheet.notes))
        self.every = len(sheet) // SAMPLED_ROWS | 1
        self.faults: list[tuple[Array, str, str]] = []  # which rows, which column, and what is wrong with it

    def parse(self, file_id: int, now: int | Array) -> ParsedSheet:
        device = self._devices()
        times = self._times(device)
        start, has_time = times.clock.take(times.index), times.valid.take(times.index)
        self._fault(~has_time, self._time_column, "is not a time. Write it as 2021-08-12T14:15:00-04:00")
        self._fault(has_time & (start < EARLIEST), self._time_column, "is before 2000")
        is_future = has_time & (start > now + DAY)
        self._fault(is_future, self._time_column, "is more than a day in the future")

        codes = to_numpy(device.indices.fill_null(0))
        timeline = (codes, start) if has_time.all() else (codes[has_time], start[has_time])
        self.evidence.observe_steps(*timeline)
        duration = self._durations(times)
        values = self._quantities(duration) | self._words()
        if "cumulative_kwh" in values:
            duration = np.where(np.isnan(values["cumulative_kwh"]), duration, 0).astype(np.int32)
        setback = times.setback.take(times.index) if times.setback.any() else None

        records = pa.table(
            {
                "device_id": device,
                "start": start - duration if self.source.timestamp_marks == "end" else start,
                "duration": duration,
                "flags": self._flags(setback),
                "file": np.full(len(start), file_id, np.int32),
                **values,
                **{name: cells.parse_text(self.sheet.columns[name]) for name in LABELS if name in self.sheet.columns},
            }
        )
        has_value = np.zeros(len(start), bool)
        for name in ESSENTIAL[self.settings.shape]:
            if name in values:
                has_value |= ~np.isnan(values[name])
        is_excluded = excluded_rows(records, has_time, self.settings.exclusions, self.settings.day_zone)
        is_rejected, rejected = self._rejections(is_excluded)
        kept = has_value & ~is_rejected & ~is_excluded
        everything = bool(kept.all())
        return ParsedSheet(
            records=records if everything else records.filter(kept),
            lines=self.sheet.lines[kept],
            setback=setback[kept] if setback is not None and (setback[kept] > 0).any() else None,
            blank=self.sheet.skipped + int(np.count_nonzero(~has_value & ~is_rejected & ~is_excluded)),
            excluded=int(np.count_nonzero(is_excluded)),
            rejected=sorted([*self.sheet.rejected, *rejected], key=lambda rejection: rejection.line),
            evidence=self.evidence,
            valid_from=int(start[is_future].min()) - DAY if is_future.any() else None,
        )

    def _column(self, name: str) -> pa.Array:
        return self.sheet.columns.get(name, pa.nulls(len(self.sheet), pa.string()))

    def _fault(self, rows: Array | None, column: str, problem: str) -> None:
        if rows is not None and rows.any():
            self.faults.append((rows, column, problem))

    def _devices(self) -> pa.DictionaryArray:
        device = cells.parse_text(self._column("device_id"))
        names, index = distinct(device)
        for wrong, problem in (
            (names.is_null(), "is missing"),
            (pc.match_substring_regex(names, cells.MANGLED_ID), f"was rounded by Excel. {cells.MANGLED_FIX}"),
            (pc.greater(pc.utf8_length(names), MAX_ID_LENGTH), f"is over the limit of {MAX_ID_LENGTH} characters"),
        ):
            if pc.any(wrong).as_py():
                self._fault(to_numpy(wrong.fill_null(False)).take(index), "device_id", problem)
        if prefix := self.source.id_prefix:
            return labelled(pc.binary_join_element_wise(prefix, names, ""), index)
        return device

    @property
    def _time_column(self) -> str:
        return next((name for name in ("timestamp", "date", "time") if name in self.sheet.columns), "timestamp")

    def _times(self, device: pa.DictionaryArray) -> Times:
        columns, declared, settled = self.sheet.columns, self.source.date_order, self.settings.conventions.date_order
        if "date" in columns and "time" in columns and "timestamp" not in columns:
            times = parse_dates_and_times(columns["date"], columns["time"], declared, settled)
        else:
            times = parse_times(self._column(self._time_column), declared, settled)
        self.evidence.dates = times.dates
        if self.settings.zones is None or (times.is_utc | ~times.valid).all():
            return times.in_zone(self.source.timezone)
        return in_devices_zones(times, device, self.settings.zones, self.source.timezone)

    def _durations(self, times: Times) -> Array:
        settled, columns = self.settings.conventions, self.sheet.columns
        order = settled.date_order or times.dates.order(self.source.date_order) if times.dates.matters else None
        is_register = any(name.startswith("cumulative") for name in columns)
        is_register &= not any(name in columns for name in ("kwh", "wh", "kw", "w"))
        if self.settings.shape is Shape.STATE_CHANGE or is_register:
            self.evidence.assumed.add(Conventions(None, order))
            return np.zeros(len(self.sheet), np.int32)
        minutes = settled.minutes or self.evidence.minutes(self.source)
        self.evidence.assumed.add(Conventions(None if "interval_seconds" in columns else minutes, order))
        if "interval_seconds" not in columns:
            return np.full(len(self.sheet), round(minutes * MINUTE), np.int32)
        stated = self._numbers("interval_seconds").values * SECOND
        is_possible = (stated >= 1) & (stated <= MAX_ROW_LENGTH)
        self._fault(
            ~is_possible & ~np.isnan(stated), "interval_seconds", "is not between 0 and 7 days. Ask for interval data"
        )
        return np.where(is_possible, stated, minutes * MINUTE).round().astype(np.int32)

    def _numbers(self, name: str) -> cells.Parsed:
        parsed = cells.parse_numbers(self.sheet.columns[name], self.sheet.decimal_comma, unit=name.rpartition("_")[2])
        self._fault(parsed.bad, name, "is not a number")
        return parsed

    def _quantities(self, duration: Array) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for name, quantity in QUANTITIES[self.settings.shape].items():
            if name not in self.sheet.columns:
                continue
            if quantity.field.endswith("_f"):
                column = self._temperatures(name, quantity)
            else:
                parsed = self._numbers(name)
                column = (parsed.distinct_values * quantity.scale).take(parsed.index)
                if quantity.is_rate:
                    column *= duration / HOUR
                look_for_wrong_units(self.evidence, name, parsed, duration, self.settings.max_kw, self.every)
            earlier = values.get(quantity.field)  # messages can differ in the unit that they use
            values[quantity.field] = column if earlier is None else np.where(np.isnan(earlier), column, earlier)
        return values

    def _temperatures(self, name: str, quantity: Quantity) -> Array:
        column = self.sheet.columns[name]
        parsed = cells.parse_numbers(column, self.sheet.decimal_comma, unit=f"\u00b0?\\s*{name[-1]}?")
        look_for_wrong_units(self.evidence, name, parsed, None, 0, self.every)
        degrees: Array = np.round(np.clip(parsed.distinct_values * quantity.scale + quantity.offset, -1e6, 1e6), 2)
        low, high = (-80, 140) if name.startswith("outdoor") else ROOM_RANGE_F
        # A sensor's error code, or a reading in the other unit, must not drive a rule.
        degrees = np.where((degrees >= low) & (degrees <= high), degrees, np.nan).astype(np.float32).take(parsed.index)
        if (bad := parsed.bad) is not None:
            is_unknown = cells.matches(column, "^(unknown|unavailable)$")
            if self.settings.shape is Shape.STATE_CHANGE:
                degrees[is_unknown] = FORGOTTEN
                self._fault(bad & ~is_unknown, name, "is not a number")
            elif (bad & ~is_unknown).any():
                self.evidence.notes[f"some {name} cells are not numbers, and were read as blank"] = None
        return degrees

    def _words(self) -> dict[str, Array]:
        values = {}
        for name in WORD_COLUMNS[self.settings.shape]:
            if name not in self.sheet.columns:
                continue
            parsed = cells.parse_words(self.sheet.columns[name], WORDS[name], self.source.values.get(name, {}))
            values[name] = parsed.values
            if (bad := parsed.bad) is None:
                continue
            example = {"mode": "cool", "action": "cooling"}.get(name, "on")
            setting = f'values = {{ {name} = {{ "WORD" = "{example}" }} }}'
            fix = f"Say what it means with {setting} (--value {name}:WORD={example})"
            if name in ("power", "online"):
                self._fault(bad, name, f"is not a known word. {fix}")
                continue
            values[name][bad] = Mode.UNKNOWN
            effect = "counts as cooling" if name == "mode" else "leaves a weaker rule in force"
            for word in pc.unique(self.sheet.columns[name].filter(bad)).to_pylist()[:5]:
                self.evidence.notes[f"{name} {word[:40]!r} is not a known word, and {effect}. {fix}"] = None
        return values

    def _flags(self, setback: Array | None) -> Array:
        flags = np.zeros(len(self.sheet), np.uint16)
        if setback is not None:
            flags[setback < 0] = Flag.DST_SHIFTED
        if "estimated" in self.sheet.columns:
            is_estimated = (
                cells.parse_words(self.sheet.columns["estimated"], WORDS["estimated"], {}).values == Switch.ON
            )
            flags[is_estimated] |= np.uint16(Flag.ESTIMATED)
        return flags

    def _rejections(self, is_excluded: Array) -> tuple[Array, list[Rejection]]:
        """Which rows have a fault, and the first fault of each. A row with nothing in it has none."""
        fault_of_row = np.full(len(self.sheet), -1)
        if not self.faults:
            return fault_of_row >= 0, []
        for number, (rows, _, _) in reversed(list(enumerate(self.faults))):
            fault_of_row[rows] = number
        fault_of_row[self._empty_rows() | is_excluded] = -1
        rows = np.flatnonzero(fault_of_row >= 0)
        is_hopeless = self.settings.gives_up and len(rows) > max(HOPELESS_REJECTIONS, len(self.sheet) // 2)
        rejected = []
        for row in rows.tolist():
            _, name, problem = self.faults[fault_of_row[row]]
            line, cell = int(self.sheet.lines[row]), (self._column(name)[row].as_py() or "").strip()
            raw = self.sheet.raw(line)
            shown = f" {cell[:60]!r}" if cell in raw or "[withheld]" not in raw else ""
            reason = (
                f"{name}{shown} {problem.replace('WORD', cell[:60]) if shown else problem}"
                if cell
                else f"{name} is missing"
            )
            if is_hopeless:
                raise UnreadableFile(f"most rows cannot be read. In the first, {reason}")
            rejected.append(Rejection(line, reason, raw[:MAX_RAW_CHARACTERS]))
        return fault_of_row >= 0, rejected

    def _empty_rows(self) -> Array:
        """Rows of bare delimiters. An id that a connector took from elsewhere does not fill a row."""
        is_empty = np.ones(len(self.sheet), bool)
        for name, column in self.sheet.columns.items():
            if name != "device_id":
                is_empty &= cells.matches(column, "^$")
        candidates = np.flatnonzero(is_empty)
        is_empty[candidates] = [
            not self.sheet.raw(line).strip(',;\t|" ') for line in self.sheet.lines[candidates].tolist()
        ]
        return is_empty
