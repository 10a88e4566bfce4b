"""Tell a file's format from its content."""

from __future__ import annotations

from collections.abc import Mapping

from quarterhour.connectors.formats.generic import EnergyConnector, RuntimeConnector, StateChangeConnector
from quarterhour.connectors.formats.meters.download.connector import has_interval_table
from quarterhour.connectors.formats.water_heaters.rheem_econet import DAILY_TOTALS
from quarterhour.connectors.registry import connector_class, connector_names
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Container, take_sample
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.errors import UnreadableFile


def detect_connector(file: InputFile, columns: Mapping[str, str]) -> str:
    sample = take_sample(file)
    if '"graphData"' in sample.text:
        raise UnreadableFile(*DAILY_TOTALS)
    if not columns:
        for name in connector_names():
            if name not in ("state_change", "meter_download") and connector_class(name).detect(sample):
                return name
    # Failing that, the generic shape with most of its own columns present: its reader says what is missing.
    best, best_count = None, 0
    for connector in (RuntimeConnector, EnergyConnector, StateChangeConnector):
        layout = connector.layout(columns)
        for headers in sample.headers:
            found = layout.match(headers)
            count = len(found) + 10 * any(name in found for name in connector.needs_one_of if name != "mode")
            if count > best_count:
                best, best_count = connector, count
    has_ids = any("device_id" in EnergyConnector.layout(columns).match(headers) for headers in sample.headers)
    is_ours = best_count > 10 and (best is not EnergyConnector or (has_ids and bool(columns)))
    if not is_ours and has_interval_table(sample, columns):
        return "meter_download"
    if best and best_count > 10:
        return str(best.shape)
    if sample.container is Container.XML:
        raise UnreadableFile("this is XML or a web page, but not Green Button data", "Fetch the data again, as CSV.")
    names = {"values": ["cool_minutes, kwh or power"]} | {n: [n] for n in ("device_id", "timestamp")}
    fix = "Name the format with --connector, and its columns with --column OURS=THEIRS."
    layout = Layout(names, [["values"]], fix=fix)
    layout.require(max(sample.headers, key=lambda cells: (len(layout.match(cells)), sum(map(bool, cells)))))
    raise UnreadableFile("the format is not one that Quarterhour knows", fix)
