"""Turn a sheet of text into records, accounting for every row."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records import cells
from quarterhour.connectors.records.by_program import excluded_rows, in_devices_zones
from quarterhour.connectors.records.clock_changes import place_hour_ending, spring_placeholders
from quarterhour.connectors.records.columns import ESSENTIAL, QUANTITIES, WORD_COLUMNS, WORDS, Quantity
from quarterhour.connectors.records.lengths import row_lengths, unread_zeros
from quarterhour.connectors.records.observations import Conventions, FileObservations
from quarterhour.connectors.records.times import Times, parse_dates_and_times, parse_times
from quarterhour.connectors.records.units import ROOM_RANGE_F, in_other_scale, look_for_wrong_unit
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Sheet
from quarterhour.schemas.arrays import Array, begins_group, dictionary_array, distinct_values, to_numpy
from quarterhour.schemas.clock import DAY, EARLIEST_TIME, HOUR, MINUTE, SECOND
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Exclusion, Source
from quarterhour.schemas.records import FORGOTTEN, LABEL_COLUMNS
from quarterhour.schemas.vocabulary import Flag, Mode, Shape, Switch

MAX_ID_LENGTH = 200
MAX_ROW_LENGTH = 7 * DAY
HOPELESS_REJECTIONS = 20_000
# A small sheet takes hundreds of brief calls. Two threads at that would spend their time handing the interpreter over.
SMALL_SHEET_ROWS = 50_000
_IN_TURN = threading.Lock()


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
    counts_heat: bool = True  # whether any device's kW can depend on its heating
    is_file: bool = True  # if not, nothing is inferred from a row's neighbours, and no sheet is given up


@dataclass
class ParsedSheet:
    records: pa.Table
    lines: Array
    setback: Array | None  # positive for the records in the repeated autumn hour, which are still to be placed
    blank: int
    excluded: int
    rejected: list[Rejection]
    evidence: FileObservations
    valid_from: int | None  # when the earliest row that was rejected as future stops being so


def parse_sheet(sheet: Sheet, settings: ReadSettings, file_id: int = 0, now: Array | None = None) -> ParsedSheet:
    """`now` gives each row its own time of receipt, in place of the settings'."""
    with _IN_TURN if len(sheet) < SMALL_SHEET_ROWS else nullcontext():
        return _Parser(sheet, settings).parse(file_id, settings.now if now is None else now)


class _Parser:
    def __init__(self, sheet: Sheet, settings: ReadSettings) -> None:
        self.sheet, self.settings, self.source = sheet, settings, settings.source
        self.evidence = FileObservations(notes=dict.fromkeys(sheet.notes))
        self.faults: list[tuple[Array, str, str]] = []  # which rows, which column, and what is wrong with it

    def parse(self, file_id: int, now: int | Array) -> ParsedSheet:
        device = self._devices()
        times = self._times(device)
        start, has_time = times.clock.take(times.index), times.valid.take(times.index)
        self._fault(~has_time, self._time_column, "is not a time. Write it as 2021-08-12T14:15:00-04:00")
        self._fault(has_time & (start < EARLIEST_TIME), self._time_column, "is before 2000")
        is_future = has_time & (start > now + DAY)
        self._fault(is_future, self._time_column, "is more than a day in the future")

        codes = to_numpy(device.indices.fill_null(0) if device.null_count else device.indices)
        self.device, self.codes = device, codes
        self.evidence.observe_steps(*((codes, start) if has_time.all() else (codes[has_time], start[has_time])))
        is_stated = "timestamp_marks" in self.source.model_fields_set and self.sheet.marks_end is not False
        marks_end = self.source.timestamp_marks == "end" if is_stated else bool(self.sheet.marks_end)

        duration = self._durations(times, -start if marks_end else start, has_time)
        values = self._quantities(duration) | self._words()
        if "cumulative_kwh" in values:
            duration = np.where(np.isnan(values["cumulative_kwh"]), duration, 0).astype(np.int32)
        setback = times.setback.take(times.index) if times.setback.any() else None
        if setback is not None and marks_end:
            start, setback = place_hour_ending(codes, start, setback)
        self._blank_placeholders(values, start, duration, setback)
        records = pa.table(
            {
                "device_id": device,
                "start": start - duration if marks_end else start,
                "duration": duration,
                "flags": self._flags(setback),
                "file": np.full(len(start), file_id, np.int32),
                **values,
                **{
                    name: cells.parse_text(self.sheet.columns[name])
                    for name in LABEL_COLUMNS
                    if name in self.sheet.columns
                },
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
        names, index = distinct_values(device)
        for wrong, problem in (
            (names.is_null(), "is missing"),
            (pc.match_substring_regex(names, cells.MANGLED_ID), f"was rounded by Excel. {cells.MANGLED_FIX}"),
            (pc.greater(pc.utf8_length(names), MAX_ID_LENGTH), f"is over the limit of {MAX_ID_LENGTH} characters"),
        ):
            if pc.any(wrong).as_py():
                self._fault(to_numpy(wrong.fill_null(False)).take(index), "device_id", problem)
        if prefix := self.source.id_prefix:
            return dictionary_array(pc.binary_join_element_wise(prefix, names, ""), index)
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

    def _durations(self, times: Times, time: Array, has_time: Array) -> Array:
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
            duration = np.full(len(self.sheet), round(minutes * MINUTE), np.int32)
            if self.settings.is_file and not self.source.interval_minutes:
                self._own_lengths(duration, minutes, times, time, has_time)
            return duration
        stated = self._numbers("interval_seconds").values * SECOND
        is_possible = (stated >= 1) & (stated <= MAX_ROW_LENGTH)
        self._fault(
            ~is_possible & ~np.isnan(stated), "interval_seconds", "is not between 0 and 7 days. Ask for interval data"
        )
        return np.where(is_possible, stated, minutes * MINUTE).round().astype(np.int32)

    def _own_lengths(self, duration: Array, minutes: float, times: Times, time: Array, has_time: Array) -> None:
        """A device that has every time of a regular sheet needs no closer look, and that is most of them."""
        ids, moments = self.device.dictionary, np.sort(times.clock[times.valid], kind="stable")
        moments = moments[begins_group(moments)]
        is_regular = len(moments) > 2 and (np.diff(moments) == minutes * MINUTE).all()
        is_odd = (np.bincount(self.codes, minlength=len(ids)) != len(moments)) | (not is_regular)
        if not is_odd.any() or not len(rows := np.flatnonzero(is_odd.take(self.codes) & has_time)):
            return
        known = dict(self.settings.conventions.by_device)
        fallback = (
            np.array([known.get(one, minutes) for one in ids.to_pylist()]) if known else np.full(len(ids), minutes)
        )
        is_power = not {"kw", "w"}.isdisjoint(self.sheet.columns)
        hold = min(MAX_ROW_LENGTH, round(self.source.max_gap_hours * HOUR)) if is_power else None
        found = row_lengths(self.codes[rows], time[rows], fallback, self.source.absent == "zero", hold)
        duration[rows] = found.milliseconds
        self.evidence.other_lengths = {ids[one].as_py(): own for one, own in found.by_device.items() if own != minutes}
        self.evidence.lacks_lengths = found.has_undecided and not known
        override = "Set interval_minutes (--interval-minutes) to give all rows one length"
        if found.is_uneven and is_power and self.source.absent != "zero":
            self.evidence.notes[
                f"the times are uneven, as when power is logged on change, so each value was held until the next. "
                f"{override}"
            ] = None
        elif found.is_uneven:
            self.evidence.notes[
                f"the times are uneven, so each row was read as lasting until the next, or {minutes:g} minutes at "
                f"most. {override}"
            ] = None
        elif (found.milliseconds != minutes * MINUTE).any():
            self.evidence.notes[
                f"rows differ in length, and each was given the spacing of its device at that time. {override}"
            ] = None

    def _blank_placeholders(
        self, values: dict[str, Array], start: Array, duration: Array, setback: Array | None
    ) -> None:
        """Zeros that only keep a table's shape are no readings."""
        essential = [values[name] for name in ESSENTIAL[self.settings.shape] if name in values]
        is_at_change = setback is not None and (setback < 0).any()
        if self.settings.shape is Shape.STATE_CHANGE or not (is_at_change or self.sheet.may_be_padded) or not essential:
            return
        is_zero = np.logical_and.reduce([np.nan_to_num(column) == 0 for column in essential])
        is_blank = np.zeros(len(start), bool)
        if setback is not None and is_at_change:
            is_blank |= spring_placeholders(self.codes, start, setback, is_zero)
        if self.sheet.may_be_padded and (unread := unread_zeros(self.codes, start, duration, is_zero)).any():
            is_blank |= unread
            self.evidence.notes[
                "a meter that always drew power ends in exact zeros, which were taken for readings that have not "
                "come yet. Download those days again later"
            ] = None
        for column in essential:
            column[is_blank] = np.nan

    def _cost_the_cell(self, name: str, is_bad: Array | None, problem: str = "are not numbers") -> None:
        if is_bad is not None and is_bad.any():
            self.evidence.notes[f"some {name} cells {problem}, and were read as blank"] = None

    def _numbers(self, name: str) -> cells.Parsed:
        parsed = cells.parse_numbers(self.sheet.columns[name], self.sheet.decimal_comma, unit=name.rpartition("_")[2])
        if name.startswith(("heat_", "aux_")) and not self.settings.counts_heat:
            self._cost_the_cell(name, parsed.bad)
        else:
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
                    column *= np.where(duration > 0, duration / HOUR, np.nan)
                if self.settings.is_file and (
                    doubt := look_for_wrong_unit(
                        self.evidence, name, parsed, duration, self.codes, self.settings.max_kw
                    )
                ):
                    self._fault(doubt[0], name, doubt[1])
            earlier = values.get(quantity.field)  # messages can differ in the unit that they use
            values[quantity.field] = column if earlier is None else np.where(np.isnan(earlier), column, earlier)
        return values

    def _temperatures(self, name: str, quantity: Quantity) -> Array:
        column = self.sheet.columns[name]
        parsed = cells.parse_numbers(column, self.sheet.decimal_comma, unit=f"\u00b0?\\s*{name[-1]}?")
        stated = np.clip(parsed.distinct_values, -1e6, 1e6)
        low, high = (-80, 140) if name.startswith("outdoor") else ROOM_RANGE_F

        def in_fahrenheit(scale: float, offset: float) -> Array:
            """A sensor's error code must not drive a rule."""
            degrees = np.round(stated * scale + offset, 2)
            return np.where((degrees >= low) & (degrees <= high), degrees, np.nan).astype(np.float32).take(parsed.index)

        degrees, is_celsius = in_fahrenheit(quantity.scale, quantity.offset), name.endswith("_c")
        if self.settings.is_file and not name.startswith(
            "outdoor"
        ):  # 25 outdoors is as likely in one unit as the other
            is_other = in_other_scale(stated, parsed.index, self.codes, is_celsius)
            if is_other is not None:
                degrees = np.where(is_other, in_fahrenheit(*((1, 0) if is_celsius else (1.8, 32))), degrees)
                unit, right = ("Fahrenheit", f"{name[:-1]}f") if is_celsius else ("Celsius", f"{name[:-1]}c")
                self.evidence.notes[
                    f"{name} seems to hold {unit} for some devices, and was read so for them. If all do, say "
                    f"--column {right}={name}"
                ] = None
        if (bad := parsed.bad) is not None:
            is_unknown = cells.matches(column, "^(unknown|unavailable)$")
            if self.settings.shape is Shape.STATE_CHANGE:
                degrees[is_unknown] = FORGOTTEN
            self._cost_the_cell(name, bad & ~is_unknown)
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
            if name == "power":
                self._fault(bad, name, f"is not a known word. {fix}")
                continue
            values[name][bad] = Mode.UNKNOWN
            effect = {"mode": "counts as cooling", "online": "counts as online"}.get(
                name, "leaves a weaker rule in force"
            )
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
        if not self.faults:
            return np.zeros(len(self.sheet), bool), []
        fault_of_row = np.full(len(self.sheet), -1)
        for number, (rows, _, _) in reversed(list(enumerate(self.faults))):
            fault_of_row[rows] = number
        fault_of_row[self._empty_rows() | is_excluded] = -1
        rows = np.flatnonzero(fault_of_row >= 0)
        is_hopeless = self.settings.is_file and len(rows) > max(HOPELESS_REJECTIONS, len(self.sheet) // 2)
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
