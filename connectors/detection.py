"""Tell a file's format from its content."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

from quarterhour.connectors.formats.generic import (
    EnergyConnector,
    GenericConnector,
    RuntimeConnector,
    StateChangeConnector,
)
from quarterhour.connectors.formats.meters.download.connector import has_interval_table
from quarterhour.connectors.formats.water_heaters.rheem_econet import AO_SMITH_REFUSAL
from quarterhour.connectors.registry import connector_class, connector_names
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Container, Sample, take_sample
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.errors import UnreadableFile

# These two fit many files loosely, so they are chosen only after the generic shapes have been compared.
_LOOSE_CONNECTORS = ("state_change", "meter_download")
_VALUE_COLUMN_SCORE = 10  # a column of readings counts for this many other columns


def detect_connector(file: InputFile, columns: Mapping[str, str]) -> str:
    """The name of the connector for a file. Raises `UnreadableFile` if there is none.

    `columns` maps generic column names to the file's own headers, as the user has given them. If there are any, only
    the connectors that take such a mapping are considered.
    """
    sample = take_sample(file)
    if '"graphData"' in sample.text:
        raise UnreadableFile(*AO_SMITH_REFUSAL)
    if not columns:
        for name in connector_names():
            if name not in _LOOSE_CONNECTORS and connector_class(name).detect(sample):
                return name
    generic = _nearest_generic(sample, columns)
    # A utility's download also has a column of energy. It is read as generic only if the user has mapped it, with ids.
    has_ids = any("device_id" in EnergyConnector.layout(columns).match(headers) for headers in sample.headers)
    may_be_download = generic is None or (generic is EnergyConnector and not (columns and has_ids))
    if may_be_download and has_interval_table(sample, columns):
        return "meter_download"
    if generic is None:
        _refuse_unknown_format(sample)
    return str(generic.shape)


def _nearest_generic(sample: Sample, columns: Mapping[str, str]) -> type[GenericConnector] | None:
    """The generic connector with most of its columns in the file. It may still lack some, and its reader will say so.

    Returns None unless the file has a column of readings and at least one other.
    """
    nearest, highest_score = None, _VALUE_COLUMN_SCORE
    for connector in (RuntimeConnector, EnergyConnector, StateChangeConnector):
        layout = connector.layout(columns)
        for headers in sample.headers:
            found = layout.match(headers)
            has_readings = any(name in found for name in connector.needs_one_of if name != "mode")
            score = len(found) + (_VALUE_COLUMN_SCORE if has_readings else 0)
            if score > highest_score:
                nearest, highest_score = connector, score
    return nearest


def _refuse_unknown_format(sample: Sample) -> NoReturn:
    if sample.container is Container.XML:
        raise UnreadableFile("this is XML or a web page, but not Green Button data", "Fetch the data again, as CSV.")
    # Requiring a column that no file has raises the usual error, which lists the headers that were found.
    fix = "Name the format with --connector, and its columns with --column OURS=THEIRS."
    names = {"values": ["cool_minutes, kwh or power"], "device_id": ["device_id"], "timestamp": ["timestamp"]}
    layout = Layout(names, required=[["values"]], fix=fix)
    likeliest_header = max(sample.headers, key=lambda cells: (len(layout.match(cells)), sum(map(bool, cells))))
    layout.require(likeliest_header)
    raise UnreadableFile("the format is not one that Quarterhour knows", fix)
