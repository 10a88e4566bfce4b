"""Green Button meter data, as ESPI XML or as the CSV from the customer portals that Opower runs for utilities."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.formats.meters.download.connector import MeterDownload
from quarterhour.connectors.formats.meters.espi.reader import read_espi
from quarterhour.connectors.records.fields.cells import map_text, matches
from quarterhour.connectors.records.timing.lengths import row_spans
from quarterhour.connectors.records.timing.times import parse_dates_and_times
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Container, Sample, identify_container, read_table, take_sample
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import Array, ArrowArray
from quarterhour.schemas.clock import SECOND
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name

_OPOWER_LAYOUT = Layout(
    names={
        "type": ["TYPE"],
        "date": ["DATE", "START DATE"],
        "time": ["START TIME"],
        "end": ["END TIME"],
        "kwh": ["USAGE (kWh)", "IMPORT (kWh)", "USAGE"],
        "export_kwh": ["EXPORT (kWh)"],
        "gas": ["USAGE (therms)", "USAGE (CCF)"],
        "units": ["UNITS"],
        "notes": ["NOTES"],
    },
    required=[["type"], ["date"], ["kwh", "gas"]],
    fix="Download the usage again, as CSV or XML.",
)


class GreenButton(Connector):
    shape = Shape.ENERGY
    device_type = DeviceType.METER
    manufacturer = "Utility meter"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        if sample.container is Container.XML:
            return "espi" in sample.text or "IntervalBlock" in sample.text
        if not sample.fits(_OPOWER_LAYOUT):
            return False
        has_device_id_column = any("deviceid" in map(fold_name, cells) for cells in sample.headers)
        return not has_device_id_column  # Opower's CSV has no such column, so a table that has is a generic table

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if identify_container(file).container is Container.XML:
            yield from read_espi(file, self.source)
        elif self.detect(take_sample(file)):
            yield from self._read_opower(file)
        else:  # many utilities call any download Green Button
            yield from MeterDownload(self.source).read(file)

    def _read_opower(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in read_table(file, _OPOWER_LAYOUT):
            _keep_only_electricity(sheet)
            opower = sheet.columns
            sheet.columns = {name: opower[name] for name in ("date", "time", "kwh", "export_kwh") if name in opower}
            sheet.columns["device_id"] = sheet.constant(self.source.device_id or _meter_id(sheet, file))
            sheet.columns["interval_seconds"] = _seconds_between(opower["time"], opower["end"])
            if "notes" in opower:
                sheet.columns["estimated"] = map_text(opower["notes"], lambda note: str("estimat" in note.lower()))
            yield replace(sheet, may_be_padded=True)


def _keep_only_electricity(sheet: Sheet) -> None:
    """Skip blank rows, and rows of gas or water. Raises `UnreadableFile` unless the rest are intervals in kWh."""
    units = sheet.columns.get("units", sheet.constant(""))
    is_gas_or_water = matches(sheet.columns["type"], "gas|water") | matches(units, "therm|ccf|gal")
    has_no_type = matches(sheet.columns["type"], "^$")
    is_all_gas_or_water = is_gas_or_water.any() and (is_gas_or_water | has_no_type).all()
    if "kwh" not in sheet.columns or is_all_gas_or_water:
        raise UnreadableFile("this is gas or water usage, not electricity", "Download the electric service's file.")
    if "time" not in sheet.columns or "end" not in sheet.columns:
        fix = "Download interval usage, with START TIME and END TIME."
        raise UnreadableFile("these are daily or billing totals", fix)
    has_unknown_unit = ~is_gas_or_water & ~matches(units, "^(kwh)?$")
    if has_unknown_unit.any():
        raise UnreadableFile("UNITS is not kWh", "Download the electric service's usage again.")
    is_blank = has_no_type & matches(sheet.columns["date"], "^$")
    sheet.skip(is_gas_or_water | is_blank)


def _meter_id(sheet: Sheet, file: InputFile) -> str:
    """The account number above the table, with a suffix such as "-2" for an account's second or later meter.

    The other lines above the table give the customer's name and address, and are not kept.
    """
    value_of_label = {fold_name(cells[0]): cells[1].strip('="') for cells in sheet.preamble if len(cells) > 1}
    account, service = value_of_label.get("accountnumber", ""), value_of_label.get("service", "")
    if not account or re.search(r"E\+\d+$", account):
        sheet.notes.append("the account number is missing or was rounded by Excel, so the file name is the meter's id")
        return file.stem
    later_meter = re.fullmatch(r"Service ([2-9]|\d\d)", service)
    return f"{account}-{later_meter[1]}" if later_meter else account


def _seconds_between(start_times: ArrowArray, end_times: ArrowArray) -> ArrowArray:
    """Each row's length in seconds, as text, from two columns of times of day."""
    milliseconds = row_spans(_time_of_day_ms(start_times), _time_of_day_ms(end_times))
    return pa.array(milliseconds / SECOND).cast(pa.string())


def _time_of_day_ms(column: ArrowArray) -> Array:
    """The milliseconds after midnight of each cell, or NaN for a cell that is no time of day."""
    any_date = pa.repeat("2000-01-01", len(column))
    times = parse_dates_and_times(any_date, column)
    return np.where(times.valid, times.clock, np.nan).take(times.index)
