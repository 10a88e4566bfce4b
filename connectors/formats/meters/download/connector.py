"""The connector for utilities' interval tables. Each guess gives a warning that says how to override the guess."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.formats.meters.download.columns import TableLayout, find_layout
from quarterhour.connectors.formats.meters.download.netting import net_use
from quarterhour.connectors.formats.meters.download.preamble import Preamble
from quarterhour.connectors.formats.meters.download.series import Reading, Series, rises_like_a_register
from quarterhour.connectors.formats.meters.download.tables import Table, find_tables
from quarterhour.connectors.formats.meters.download.times import (
    RowTimes,
    read_times,
    time_cells,
    times_of_interval_column,
)
from quarterhour.connectors.formats.meters.download.values import (
    MOST_HEADER_CHARACTERS_SHOWN,
    assume_kwh,
    estimated_rows,
    flow_of,
    stated_lengths,
    stated_units,
    uses_decimal_commas,
)
from quarterhour.connectors.formats.meters.download.vocabulary import (
    MAPPABLE_COLUMNS,
    OTHER_COMMODITY_CELL,
    REGISTER_HEADER,
    Unit,
    mentions,
)
from quarterhour.connectors.records.fields.cells import parse_numbers
from quarterhour.connectors.tables import binary
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Container, Sample, identify_container
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Row, Sheet, withhold_personal
from quarterhour.connectors.tables.short_rows import MOST_EXAMPLE_ROWS, ColumnLikeness
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

LINES_SEARCHED_FOR_A_TABLE = 400  # when a file's format is detected
FEWEST_COLUMNS_OF_A_DAILY_ROW = 24  # a table this wide is taken to have a column for each interval of the day
DECIMALS_KEPT = 9  # drops the floating-point error of scaling and adding

_NO_TABLE = "there is no table with a column of times and one of electricity usage"
_GAS_OR_WATER = "this is gas or water usage, not electricity"
_DAILY_TOTALS = "these are daily or billing totals"


def has_interval_table(sample: Sample, mapped: Mapping[str, str]) -> bool:
    """True if the beginning of a file holds a table with a column of dates and a column of electricity usage.

    `mapped` is the source's `columns` setting, from our names to the file's headers. A mapping of a name that a meter
    download cannot have, such as `cool_minutes`, gives False.
    """
    is_tabular = sample.container in (Container.DELIMITED, Container.WORKBOOK)
    if not is_tabular or not mapped.keys() <= MAPPABLE_COLUMNS.keys():
        return False
    tables, _ = find_tables(sample.text.split("\n")[:LINES_SEARCHED_FOR_A_TABLE], mapped)
    return any(find_layout(table, mapped).has_dates_and_values for table in tables)


class MeterDownload(Connector):
    """Reads a utility's CSV or spreadsheet of interval usage, and gives each meter's net use."""

    shape = Shape.ENERGY
    device_type = DeviceType.METER
    manufacturer = "Utility meter"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return has_interval_table(sample, {})

    def read(self, file: InputFile) -> Iterator[Sheet]:
        tables, lines_outside_tables = find_tables(_lines_of(file), self.source.columns)
        reader = _DownloadReader(self, file)
        for table in tables:
            reader.read_table(table)
        if not reader.series_of_device:
            fix = "Download interval usage, or name its columns (--column timestamp=HEADER --column kwh=HEADER)."
            raise UnreadableFile(reader.why_nothing_was_read, fix)
        sheets = reader.make_sheets()

        # The first sheet accounts for all the lines of the file that gave no row.
        unused_lines = {row.line for table in tables for row in table.rows}
        unused_lines -= {rejection.line for rejection in reader.rejected}
        unused_lines -= {line for sheet in sheets for line in sheet.lines.tolist()}
        sheets[0].skipped = lines_outside_tables + len(unused_lines)
        sheets[0].rejected = reader.rejected
        sheets[0].notes = list(dict.fromkeys(reader.notes))
        yield from sheets


def _lines_of(file: InputFile) -> list[str]:
    """The lines of a text file, or of all the worksheets of a workbook with a line of text after each worksheet."""
    container = identify_container(file).container
    if container is Container.WORKBOOK:
        return [line for worksheet in binary.worksheets(file) for line in (*worksheet, "-")]
    return file.lines() if container is Container.DELIMITED else []


@dataclass(frozen=True)
class _ValueColumn:
    """One column of values with all that describes them. Each list has an item for each row of the table."""

    position: int
    numbers: list[float]
    units: list[Unit]
    seconds: list[float | None]
    times: RowTimes


class _SeriesKey(NamedTuple):
    """The values of a table that share all of these belong to one series."""

    device_id: str
    flow_cell: str
    is_power: bool
    column: int | None  # None in a table with a row for each day, whose columns together make one series


class _SheetKind(NamedTuple):
    """The rows that share all of these can be parsed alike, and so can share a sheet."""

    value_name: str  # kwh, kw or cumulative_kwh
    marks_end: bool | None
    has_lengths: bool


class _DownloadReader:
    """Collects the series of one file's tables, and then turns each meter's series into rows."""

    def __init__(self, connector: MeterDownload, file: InputFile) -> None:
        self._connector, self._file, self._source = connector, file, connector.source
        self._preamble = Preamble()
        self._text_of_line: dict[int, str] = {}  # each row's times and values, and nothing that could name a person
        self.series_of_device: dict[str, list[Series]] = defaultdict(list)
        self.notes: list[str] = []
        self.rejected: list[Rejection] = []
        self.why_nothing_was_read = _NO_TABLE

    def read_table(self, table: Table) -> None:
        """Add a table's readings to the series. A table of anything but electricity in intervals is passed over."""
        self._preamble.add(table.preamble)
        layout = find_layout(table, self._source.columns)
        if not layout.has_dates_and_values:
            return
        if self._preamble.is_gas_or_water():
            self.why_nothing_was_read = _GAS_OR_WATER
            return
        if not (times_of_column := self._read_times(table, layout)):
            self.why_nothing_was_read = _DAILY_TOTALS
            return
        safe_columns = {*layout.time_columns, *layout.number_columns}
        for line, cells in table.rows:
            self._text_of_line[line] = ",".join(withhold_personal(cells, table.headers, safe_columns))

        is_left_out = self._find_other_commodities(table)
        self._reject_misshapen_rows(table, layout, is_left_out)
        device_ids = self._device_ids(table, layout)
        decimal_comma = uses_decimal_commas(table, layout)
        columns = [
            self._read_column(table, layout, position, times, decimal_comma, is_left_out)
            for position, times in times_of_column.items()
        ]
        self._add_readings(table, layout, columns, device_ids, np.flatnonzero(~is_left_out).tolist())

    def make_sheets(self) -> list[Sheet]:
        """The net use of every meter, in one sheet for each `_SheetKind`. There is always at least one sheet."""
        rows_of_kind: dict[_SheetKind, list[Row]] = defaultdict(list)
        lines_of_kind: dict[_SheetKind, list[int]] = defaultdict(list)
        for device_id, series in self.series_of_device.items():
            if not (net := net_use(series, self.notes)):
                continue
            value_name = self._value_name(net)
            for (time, _), reading in sorted(net.readings.items(), key=lambda item: item[1].line):
                value = None if math.isnan(reading.value) else round(reading.value, DECIMALS_KEPT)
                row = {"device_id": device_id, "timestamp": time, "estimated": reading.is_estimated, value_name: value}
                if has_length := bool(reading.seconds) and value_name != "cumulative_kwh":
                    row["interval_seconds"] = reading.seconds
                kind = _SheetKind(value_name, net.marks_end, has_length)
                rows_of_kind[kind].append(row)
                lines_of_kind[kind].append(reading.line)
        sheets = [self._sheet(rows, lines_of_kind[kind], kind.marks_end) for kind, rows in rows_of_kind.items()]
        return sheets or [self._sheet([], [], marks_end=None)]

    def _sheet(self, rows: list[Row], lines: list[int], marks_end: bool | None) -> Sheet:
        sheet = Sheet.from_rows(rows, lines, self._text_of_line.__getitem__)
        return replace(sheet, marks_end=marks_end, may_be_padded=True)

    def _value_name(self, net: Series) -> str:
        """Our column for a series: `kw` for a power, `cumulative_kwh` for a register, and otherwise `kwh`."""
        seems_a_register = not net.is_register and rises_like_a_register(net)
        if seems_a_register:
            self.notes.append(
                f"{net.name[:MOST_HEADER_CHARACTERS_SHOWN]!r} only ever rises, and was read as a register. If it is "
                f"not one, use the energy connector"
            )
        if net.is_power:
            return "kw"
        return "cumulative_kwh" if net.is_register or seems_a_register else "kwh"

    def _read_times(self, table: Table, layout: TableLayout) -> dict[int, RowTimes] | None:
        """The times of each column that is read, by its position. None if the rows are whole days or longer."""
        if layout.intervals and layout.date is not None:
            days = table.cells(layout.date)
            return {
                column: times_of_interval_column(days, layout.intervals, column) for column in layout.intervals.clocks
            }
        times = read_times(time_cells(table, layout), "timestamp_marks" in self._source.model_fields_set)
        if not times:
            return None
        if times.note:
            self.notes.append(times.note)
        return dict.fromkeys(layout.values, times)

    def _find_other_commodities(self, table: Table) -> Array:
        """True for each row that is about gas, water or reactive energy."""
        is_other_commodity = np.array(
            [
                any(mentions(OTHER_COMMODITY_CELL, cell) for cell in row.cells if cell[:1].isalpha())
                for row in table.rows
            ]
        )
        if is_other_commodity.all():
            self.why_nothing_was_read = _GAS_OR_WATER
        return is_other_commodity

    def _reject_misshapen_rows(self, table: Table, layout: TableLayout, is_left_out: Array) -> None:
        """Reject each row whose values may stand under the wrong headers, and mark the row in `is_left_out`."""
        width, last_read = len(table.headers), max(layout.number_columns)
        likeness = ColumnLikeness([cells for _, cells in table.rows[:MOST_EXAMPLE_ROWS] if len(cells) == width])
        for row, (line, cells) in enumerate(table.rows):
            lacks_an_interval = layout.intervals is not None and len(cells) <= last_read
            has_extra_cells = any(cells[width:])
            if not is_left_out[row] and (lacks_an_interval or has_extra_cells or likeness.is_shifted(cells, last_read)):
                self._reject(line, f"the row has {len(cells)} cells and the header {width}")
                is_left_out[row] = True

    def _device_ids(self, table: Table, layout: TableLayout) -> list[str]:
        """Each row's meter: from the source's `device_id`, a column, the lines above the table, or the file's name."""
        if layout.device_id is not None and not self._source.device_id:
            return table.cells(layout.device_id)
        stated_id = self._source.device_id or self._preamble.device_id()
        return [stated_id or self._connector.sole_device(self._file, self.notes)] * len(table.rows)

    def _read_column(
        self, table: Table, layout: TableLayout, position: int, times: RowTimes, decimal_comma: bool, is_left_out: Array
    ) -> _ValueColumn:
        """Read one column of values. A row whose cell is no number is rejected, and may be marked in `is_left_out`."""
        header, row_count = table.headers[position], len(table.rows)
        parsed = parse_numbers(pa.array(table.cells(position), pa.string()), decimal_comma, unit="[km]?wh?")
        if parsed.bad is not None:
            for row in np.flatnonzero(parsed.bad & ~is_left_out).tolist():
                self._reject(table.rows[row].line, f"{header[:MOST_HEADER_CHARACTERS_SHOWN]} is not a number")
                # Without its import, a row's export would pass for the net, so the whole row is left out. But where a
                # row is a day, a bad cell costs only its own interval.
                if len(table.headers) < FEWEST_COLUMNS_OF_A_DAILY_ROW:
                    is_left_out[row] = True
        numbers = parsed.values.tolist()

        units = stated_units(table, layout, position, self._preamble, self._source.columns)
        units = units or [assume_kwh(header, numbers, self.notes)] * row_count
        unknown = [None] * row_count
        lengths = None if self._source.interval_minutes else stated_lengths(table, layout, position)
        seconds = [stated or timed for stated, timed in zip(lengths or unknown, times.seconds or unknown, strict=True)]
        return _ValueColumn(position, numbers, units, seconds, times)

    def _add_readings(
        self, table: Table, layout: TableLayout, columns: list[_ValueColumn], device_ids: list[str], rows: list[int]
    ) -> None:
        """Sort the values of some rows into series, by their meter, direction, unit and column."""
        flow_cells = [""] * len(table.rows) if layout.flow is None else table.cells(layout.flow)
        is_estimated = estimated_rows(table, layout)
        series_of_key: dict[_SeriesKey, Series] = {}
        for column in columns:
            header = "usage" if layout.intervals else table.headers[column.position]
            own_column = None if layout.intervals else column.position
            for row in rows:
                unit = column.units[row]
                key = _SeriesKey(device_ids[row], flow_cells[row], unit.is_power, own_column)
                if key not in series_of_key:
                    series_of_key[key] = self._begin_series(key, header, column.times.marks_end)
                value = column.numbers[row] * unit.scale
                reading = Reading(value, column.seconds[row], is_estimated[row], table.rows[row].line)
                series_of_key[key].add(column.times.texts[row], reading)

    def _begin_series(self, key: _SeriesKey, header: str, marks_end: bool | None) -> Series:
        series = Series(
            name=key.flow_cell or header,
            flow=flow_of(header, key.flow_cell, self._source.columns),
            is_power=key.is_power,
            marks_end=marks_end,
            is_register=mentions(REGISTER_HEADER, header),
        )
        self.series_of_device[key.device_id].append(series)
        return series

    def _reject(self, line: int, reason: str) -> None:
        was_just_rejected = self.rejected and self.rejected[-1].line == line
        if not was_just_rejected:
            self.rejected.append(Rejection(line, reason, self._text_of_line[line][:MAX_RAW_CHARACTERS]))
