"""Utilities' interval tables, in any layout. Whatever is guessed is said, with the setting that overrides it."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.formats.meters.download import vocabulary as words
from quarterhour.connectors.formats.meters.download.series import Reading, Series, net_of
from quarterhour.connectors.formats.meters.download.tables import (
    CLOCK,
    RANGE,
    Columns,
    Table,
    columns_of,
    find_tables,
    minutes_of_day,
)
from quarterhour.connectors.formats.meters.download.vocabulary import Flow, Unit, flow_in, id_rank, plain, says, unit_in
from quarterhour.connectors.records.cells import parse_numbers
from quarterhour.connectors.records.lengths import row_spans
from quarterhour.connectors.tables import binary
from quarterhour.connectors.tables.dialect import has_decimal_commas
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Container, Sample, identify
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Sheet, withhold_personal
from quarterhour.connectors.tables.short_rows import MOST_EXAMPLES, ColumnLikeness
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MINUTE, SECOND
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name


def has_interval_table(sample: Sample, mapped: Mapping[str, str]) -> bool:
    if (
        sample.container not in (Container.DELIMITED, Container.WORKBOOK)
        or not mapped.keys() <= words.MAPPED_ROLES.keys()
    ):
        return False
    layouts = (columns_of(table, mapped) for table in find_tables(sample.text.split("\n")[:400], mapped)[0])
    return any(one.date and (one.values or one.slots) for one in layouts)


class MeterDownload(Connector):
    shape = Shape.ENERGY
    device_type = DeviceType.METER
    manufacturer = "Utility meter"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return has_interval_table(sample, {})

    def read(self, file: InputFile) -> Iterator[Sheet]:
        container = identify(file).container
        if container is Container.WORKBOOK:
            lines = [line for sheet in binary.worksheets(file) for line in (*sheet, "-")]
        else:
            lines = file.lines() if container is Container.DELIMITED else []
        tables, others = find_tables(lines, self.source.columns)
        download = _Download(self, file)
        for table in tables:
            download.take(table)
        if not download.series:
            fix = "Download interval usage, or name its columns (--column timestamp=HEADER --column kwh=HEADER)."
            raise UnreadableFile(download.why_empty, fix)
        sheets = list(download.sheets())
        rows = {row.line for table in tables for row in table.rows} - {one.line for one in download.rejected}
        sheets[0].skipped = others + len(rows - {line for sheet in sheets for line in sheet.lines.tolist()})
        sheets[0].rejected, sheets[0].notes = download.rejected, list(download.notes)
        yield from sheets


class _Download:
    def __init__(self, connector: MeterDownload, file: InputFile) -> None:
        self._connector, self._file, self._source = connector, file, connector.source
        self._facts: dict[str, str] = {}
        self._texts: dict[int, str] = {}  # each row's times and values, and nothing that could name a person
        self.series: dict[str, list[Series]] = defaultdict(list)
        self.notes: dict[str, None] = {}
        self.rejected: list[Rejection] = []
        self.why_empty = "there is no table with a column of times and one of electricity usage"

    def take(self, table: Table) -> None:
        self._facts |= {plain(label): values[0] for label, *values in table.facts if values}
        columns = columns_of(table, self._source.columns)
        commodity = [
            text
            for label, text in self._facts.items()
            if re.search("^(commodity|resource|service( type)?|type of readings|uom)$", label)
        ]
        if not columns.date or not (columns.values or columns.slots):
            return
        if any(says(r"^(natural )?gas\b|^water\b|therm|\bccf\b", text) for text in commodity):
            self.why_empty = "this is gas or water usage, not electricity"
            return
        times = None if columns.slots else self._times(table, columns)
        if not columns.slots and times is None:
            self.why_empty = "these are daily or billing totals"
            return
        shown = sorted({*columns.date.values(), *columns.clock.values(), *columns.values, *columns.slots})
        for line, cells in table.rows:
            self._texts[line] = ",".join(withhold_personal(cells, table.headers, set(shown)))
        is_left_out = self._left_out(table, columns)
        devices, flows = self._devices(table, columns), table.cells(columns.flow) if columns.flow is not None else None
        estimates = [
            any(says(words.ESTIMATED, cell) for cell in cells)
            for cells in zip(*map(table.cells, columns.quality), [""] * len(table.rows), strict=True)
        ]
        found: dict[tuple[object, ...], Series] = {}
        days, decimal_comma = table.cells(next(iter(columns.date.values()))), self._has_decimal_commas(table, columns)
        readings = {
            column: self._numbers(table, column, decimal_comma, is_left_out)
            for column in (*columns.slots, *([] if columns.slots else columns.values))
        }
        for column, numbers in readings.items():
            header = "usage" if columns.slots else table.headers[column]
            units, lengths = self._units(table, columns, column, numbers), self._lengths(table, columns, column)
            for row in np.flatnonzero(~is_left_out).tolist():
                if times:
                    time, seconds, marks_end = times[row]
                else:
                    time, marks_end = f"{_day_of(days[row])} {columns.slots[column]}", columns.slots_end
                    seconds = _step_of(columns)
                word = flows[row] if flows else ""
                key = devices[row], word, units[row].is_power, None if columns.slots else column
                if key not in found:
                    flow = self._mapped(header)[0] or next(
                        (f for f in map(flow_in, (word, header)) if f is not Flow.UNSTATED), Flow.UNSTATED
                    )
                    found[key] = Series(
                        word or header, flow, units[row].is_power, marks_end, says(words.REGISTER, header)
                    )
                    self.series[devices[row]].append(found[key])
                reading = Reading(
                    numbers[row] * units[row].scale, lengths[row] or seconds, estimates[row], table.rows[row].line
                )
                found[key].add(time, reading)

    def sheets(self) -> Iterator[Sheet]:
        """One for each way of reading the times and values."""
        kinds: dict[tuple[str, bool | None, bool], list[tuple[dict[str, object], int]]] = defaultdict(list)
        for device, series in self.series.items():
            if not (net := net_of(series, self.notes.setdefault)):
                continue
            column = "cumulative_kwh" if self._is_register(net) else "kw" if net.is_power else "kwh"
            for (time, _), one in sorted(net.readings.items(), key=lambda item: item[1].line):
                row: dict[str, object] = {"device_id": device, "timestamp": time, "estimated": one.is_estimated}
                row[column] = None if math.isnan(one.value) else round(one.value, 9)
                row |= {"interval_seconds": one.seconds} if one.seconds and column != "cumulative_kwh" else {}
                kinds[column, net.marks_end, "interval_seconds" in row].append((row, one.line))
        for (_, marks_end, _), rows in kinds.items() or [(("", None, False), [])]:
            sheet = Sheet.from_rows([row for row, _ in rows], [line for _, line in rows], self._texts.__getitem__)
            yield replace(sheet, marks_end=marks_end, may_be_padded=True)

    def _times(self, table: Table, columns: Columns) -> list[tuple[str, float | None, bool | None]] | None:
        """Each row's time, its length if that is given, and whether the time ends it. None if there are only days."""
        blank = [""] * len(table.rows)
        dates = {end: table.cells(columns.date.get(end, next(iter(columns.date.values())))) for end in (False, True)}
        clocks = {end: table.cells(columns.clock[end]) if end in columns.clock else blank for end in (False, True)}
        if not columns.clock and columns.hour is not None:
            hours = [int(cell) if cell.isdigit() else -1 for cell in table.cells(columns.hour)]
            is_ending = says(words.ENDS, table.headers[columns.hour]) or (
                0 not in hours and not says(words.STARTS, table.headers[columns.hour])
            )
            self.notes.setdefault(f"hours were read as hour {'ending' if is_ending else 'beginning'}. {_MARKS_FIX}")
            return [
                (f"{_day_of(day)} {hour}:00", 3600, is_ending or None)
                for day, hour in zip(dates[False], hours, strict=True)
            ]
        texts = {
            end: [
                f"{_day_of(day)} {clock}" if clock else day for day, clock in zip(dates[end], clocks[end], strict=True)
            ]
            for end in (False, True)
        }
        has = {end: end in columns.clock or (end in columns.date and not columns.clock) for end in (False, True)}
        if len({minutes_of_day(text) for text in texts[not has[False]] if re.search(CLOCK, text)}) < min(
            2, len(table.rows)
        ):
            is_numeric = all(re.fullmatch(r"\d{10}|\d{13}|\d{5}(\.\d+)?|", text) for text in texts[False]) and any(
                "." in text or len(text) > 5 for text in texts[False]
            )
            if not is_numeric:
                return None
        if not has[False]:
            return [(text, None, True) for text in texts[True]]
        pairs = [
            found.groups() if (found := RANGE.fullmatch(start)) else (start, end * has[True])
            for start, end in zip(texts[False], texts[True], strict=True)
        ]
        if any(end for _, end in pairs):
            spans = row_spans(
                *(np.array([minutes_of_day(text) * MINUTE for text in side]) for side in zip(*pairs, strict=True))
            )
            return [
                (start, seconds, False) for (start, _), seconds in zip(pairs, (spans / SECOND).tolist(), strict=True)
            ]
        first, last = sorted((minutes_of_day(texts[False][0]), minutes_of_day(texts[False][-1])))
        looks_ending = len(pairs) >= 24 and (
            (first == 0 < last <= 60 and minutes_of_day(texts[False][0]) == last) or last == 1440
        )
        headers = [table.headers[found[False]] for found in (columns.date, columns.clock) if False in found]
        if any(says(words.STARTS, header) for header in headers):
            return [(start, None, None) for start, _ in pairs]
        if "timestamp_marks" not in self._source.model_fields_set:
            self.notes.setdefault(
                f"each time was read as the {'end' if looks_ending else 'start'} of its interval. {_MARKS_FIX}"
            )
        return [(start, None, looks_ending or None) for start, _ in pairs]

    def _left_out(self, table: Table, columns: Columns) -> Array:
        """The rows of other commodities, and those that are short of cells or have too many."""
        is_other = np.array(
            [any(says(words.OTHER_COMMODITY, cell) for cell in cells if cell[:1].isalpha()) for _, cells in table.rows]
        )
        self.why_empty = "this is gas or water usage, not electricity" if is_other.all() else self.why_empty
        width, last_read = len(table.headers), max([*columns.values, *columns.slots])
        likeness = ColumnLikeness([cells for _, cells in table.rows[:MOST_EXAMPLES] if len(cells) == width])
        for row, (line, cells) in enumerate(table.rows):
            is_short = (columns.slots and len(cells) <= last_read) or likeness.is_shifted(cells, last_read)
            if not is_other[row] and (is_short or any(cells[width:])):
                self._reject(line, f"the row has {len(cells)} cells and the header {width}")
                is_other[row] = True
        return is_other

    def _devices(self, table: Table, columns: Columns) -> list[str]:
        if columns.device is not None and not self._source.device_id:
            return table.cells(columns.device)
        # A label such as "For" can also stand before a name or an address, so the id must look like one.
        stated = [
            (rank, text)
            for label, text in self._facts.items()
            if (rank := id_rank(label)) is not None and re.fullmatch(r"[\w-]*\d{3}[\w-]*", text)
        ]
        notes: list[str] = []
        device = (
            min(stated)[1] if stated and not self._source.device_id else self._connector.sole_device(self._file, notes)
        )
        self.notes |= dict.fromkeys(notes)
        return [device] * len(table.rows)

    @staticmethod
    def _has_decimal_commas(table: Table, columns: Columns) -> bool:
        cells = {cell for column in (*columns.values, *columns.slots) for cell in table.cells(column)}
        return has_decimal_commas(
            cells,
            is_likely=not any("." in cell for cell in cells)
            and all("," in cell or cell in ("", "0") for cell in cells),
        )

    def _numbers(self, table: Table, column: int, decimal_comma: bool, is_left_out: Array) -> list[float]:
        parsed = parse_numbers(pa.array(table.cells(column), pa.string()), decimal_comma, unit="[km]?wh?")
        for row in np.flatnonzero(parsed.bad & ~is_left_out).tolist() if parsed.bad is not None else ():
            self._reject(table.rows[row].line, f"{table.headers[column][:60]} is not a number")
            # Beside a bad import, an export is no net. But in a row a day, a bad cell costs only its interval.
            is_left_out[row] |= len(table.headers) < 24
        numbers: list[float] = parsed.values.tolist()
        return numbers

    def _units(self, table: Table, columns: Columns, column: int, numbers: Sequence[float]) -> list[Unit]:
        header = table.headers[column]
        stated = (
            text
            for label, text in self._facts.items()
            if re.search("^(uom|units?( of measure(ment)?)?|type of readings)$", label)
        )
        usual = self._mapped(header)[1] or unit_in(header)
        beside = next((other for other in columns.units if other > column), next(iter(columns.units), None))
        if not usual and beside is not None and (own := [unit_in(cell) for cell in table.cells(beside)]) and any(own):
            return [unit or next(filter(None, own)) for unit in own]
        usual = usual or next(filter(None, map(unit_in, (*stated, *table.cells(column, 5)))), None)
        if not usual and (known := [number for number in numbers if not math.isnan(number)]):
            fix = f"Say which it is with columns (--column kwh={header[:60]!r}, or wh=, kw= or w=)"
            if says("demand|power|load", header) or (
                np.median(known) >= 50 and all(n == round(n) for n in known) and not says(words.REGISTER, header)
            ):
                raise UnreadableFile(
                    f"the unit of {header[:60]!r} is not given, and its values do not look like a home's kWh", f"{fix}."
                )
            self.notes.setdefault(f"the unit of {header[:60]!r} is not given, and was taken for kWh. {fix}")
        return [usual or Unit(1)] * len(table.rows)

    def _lengths(self, table: Table, columns: Columns, column: int) -> list[float | None]:
        beside = next((other for other in columns.lengths if other > column), next(iter(columns.lengths), None))
        if beside is None or self._source.interval_minutes:
            return [None] * len(table.rows)
        cells = table.cells(beside)
        seconds = {cell: _seconds(cell, table.headers[beside]) for cell in set(cells)}
        is_count = len(seconds) > 6  # "Interval" can also number the intervals of a day
        return [None if is_count else seconds[cell] for cell in cells]

    def _is_register(self, series: Series) -> bool:
        steps = np.diff(values := list(series.values.values()))
        only_rises = len(steps) >= 6 and (steps >= 0).all() and 0 < 20 * steps.max() < values[0]
        if only_rises and not series.is_register:
            self.notes.setdefault(
                f"{series.name[:60]!r} only ever rises, and was read as a register. If it is not one, use the "
                f"energy connector"
            )
        return not series.is_power and (series.is_register or bool(only_rises))

    def _mapped(self, header: str) -> tuple[Flow | None, Unit | None]:
        roles = (
            words.MAPPED_ROLES[name]
            for name, theirs in self._source.columns.items()
            if fold_name(theirs) == fold_name(header)
        )
        return next(filter(None, roles), None) or (None, None)

    def _reject(self, line: int, reason: str) -> None:
        if not self.rejected or self.rejected[-1].line != line:
            self.rejected.append(Rejection(line, reason, self._texts[line][:MAX_RAW_CHARACTERS]))


_MARKS_FIX = "Set timestamp_marks (--timestamp-marks) if that is wrong"


def _day_of(cell: str) -> str:
    return re.sub(rf"[T ]+{CLOCK}$", "", cell)


def _step_of(columns: Columns) -> float:
    first, second, *_ = columns.slots.values()
    return 60 * (minutes_of_day(second) - minutes_of_day(first))


def _seconds(cell: str, header: str) -> float | None:
    if re.fullmatch(CLOCK, cell):
        return 60 * minutes_of_day(cell)
    if not (found := re.fullmatch(r"(?:pt)?(\d+(?:\.\d+)?) ?([smh])?[a-z]*", cell.lower())):
        return None
    unit = found[2] or (
        "s"
        if says(r"\b(seconds|secs?|s)$", header) or float(found[1]) in (300, 900, 1800, 3600)
        else "h"
        if says("hours?$", header)
        else "m"
    )
    return float(found[1]) * {"s": 1, "m": 60, "h": 3600}[unit]
