"""Green Button meter data: ESPI XML, and the CSV of Opower's customer portals."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.formats.meters.download.connector import MeterDownload
from quarterhour.connectors.formats.meters.espi import read_espi
from quarterhour.connectors.records.cells import map_text, matches
from quarterhour.connectors.records.lengths import row_spans
from quarterhour.connectors.records.times import parse_dates_and_times
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Container, Sample, identify, read_table, take_sample
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import SECOND
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name

_OPOWER = Layout(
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
        return sample.fits(_OPOWER) and not any("deviceid" in map(fold_name, cells) for cells in sample.headers)

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if identify(file).container is Container.XML:
            yield from read_espi(file, self.source)
            return
        if not self.detect(take_sample(file)):  # many utilities call any download Green Button
            yield from MeterDownload(self.source).read(file)
            return
        for sheet in read_table(file, _OPOWER):
            _keep_electricity(sheet)
            theirs = sheet.columns
            sheet.columns = {name: theirs[name] for name in ("date", "time", "kwh", "export_kwh") if name in theirs}
            sheet.columns["device_id"] = sheet.constant(self.source.device_id or _meter_id(sheet, file))
            sheet.columns["interval_seconds"] = _lengths(theirs["time"], theirs["end"])
            if "notes" in theirs:
                sheet.columns["estimated"] = map_text(theirs["notes"], lambda note: str("estimat" in note.lower()))
            yield replace(sheet, may_be_padded=True)


def _keep_electricity(sheet: Sheet) -> None:
    units = sheet.columns.get("units", sheet.constant(""))
    is_other = matches(sheet.columns["type"], "gas|water") | matches(units, "therm|ccf|gal")
    if "kwh" not in sheet.columns or (is_other.any() and (is_other | matches(sheet.columns["type"], "^$")).all()):
        raise UnreadableFile("this is gas or water usage, not electricity", "Download the electric service's file.")
    if "time" not in sheet.columns or "end" not in sheet.columns:
        raise UnreadableFile(
            "these are daily or billing totals", "Download interval usage, with START TIME and END TIME."
        )
    if (~is_other & ~matches(units, "^(kwh)?$")).any():
        raise UnreadableFile("UNITS is not kWh", "Download the electric service's usage again.")
    sheet.skip(is_other | (matches(sheet.columns["type"], "^$") & matches(sheet.columns["date"], "^$")))


def _meter_id(sheet: Sheet, file: InputFile) -> str:
    """The account number. The rest of the preamble is the customer's name and address, and is not read."""
    stated = {fold_name(row[0]): row[1].strip('="') for row in sheet.preamble if len(row) > 1}
    account, service = stated.get("accountnumber", ""), stated.get("service", "")
    if not account or re.search(r"E\+\d+$", account):
        sheet.notes.append("the account number is missing or was rounded by Excel, so the file name is the meter's id")
        return file.stem
    further_meter = re.fullmatch(r"Service ([2-9]|\d\d)", service)
    return f"{account}-{further_meter[1]}" if further_meter else account


def _lengths(start: pa.Array, end: pa.Array) -> pa.Array:

    def time_of_day(column: pa.Array) -> Array:
        times = parse_dates_and_times(pa.repeat("2000-01-01", len(column)), column)
        return np.where(times.valid, times.clock, np.nan).take(times.index)

    return pa.array(row_spans(time_of_day(start), time_of_day(end)) / SECOND).cast(pa.string())
