"""Home Assistant's history download, of which only the climate entities are read.

Each row holds an entity's whole state, so a blank cell means that the value is unknown. Temperatures have no unit.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.fields.cells import map_text, matches, parse_numbers
from quarterhour.connectors.records.timing.times import as_utc
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, read_table
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import ArrowArray, distinct_values
from quarterhour.schemas.vocabulary import DeviceType, Shape

COLDEST_ROOM_F = 38  # a lower temperature of a room or a setpoint is a sign of Celsius

_REQUIRED_HEADERS = ("entity_id", "state", "last_changed")
_TEMPERATURE_HEADERS = {  # by our name for the column
    "ambient_temp_f": "current_temperature",
    "target_temp_f": "temperature",
    "cool_target_f": "target_temp_high",
    "heat_target_f": "target_temp_low",
}
_HEADERS = (*_REQUIRED_HEADERS, "hvac_action", *_TEMPERATURE_HEADERS.values())
_HISTORY_LAYOUT = Layout(
    {header: [header] for header in _HEADERS}, [[header] for header in _REQUIRED_HEADERS], repeats=True, is_ragged=True
)
_OFFLINE_STATES = ("unavailable", "unknown")


class HomeAssistant(Connector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    is_type_certain = False  # a climate entity may just as well control a furnace

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return sample.fits(_HISTORY_LAYOUT)

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in read_table(file, _HISTORY_LAYOUT):
            entity_ids = sheet.columns["entity_id"]
            is_entity_or_blank = matches(entity_ids, r"^(\w+\..*)?$")  # such as "sensor.den"
            sheet.skip(is_entity_or_blank & ~matches(entity_ids, r"^climate\."))
            history = {header: sheet.columns.get(header, sheet.constant("")) for header in _HEADERS}
            states = map_text(history["state"], str.lower)
            sheet.columns = {
                "device_id": history["entity_id"],
                "timestamp": map_text(history["last_changed"], as_utc),
                "online": map_text(states, lambda state: "no" if state in _OFFLINE_STATES else "yes"),
                "power": map_text(states, _power_in_state),
                "mode": map_text(states, lambda state: "unknown" if state in _OFFLINE_STATES else state),
                "action": map_text(history["hvac_action"], lambda action: action or "unknown"),
                **_temperatures_in_fahrenheit(history),
            }
            yield sheet


def _power_in_state(state: str) -> str:
    """An entity's state is "off" or the name of its mode."""
    if not state:
        return "unknown"
    return "off" if state == "off" else "on"


def _temperatures_in_fahrenheit(history: Mapping[str, ArrowArray]) -> dict[str, ArrowArray]:
    """Our columns of temperature. An entity is in Celsius if most of its temperatures are too low for Fahrenheit."""
    stated = {name: parse_numbers(history[header]).values for name, header in _TEMPERATURE_HEADERS.items()}
    _, entity_of_row = distinct_values(history["entity_id"])
    low_in_row = np.sum([degrees < COLDEST_ROOM_F for degrees in stated.values()], axis=0)
    high_in_row = np.sum([degrees >= COLDEST_ROOM_F for degrees in stated.values()], axis=0)
    is_celsius_entity = np.greater(np.bincount(entity_of_row, low_in_row), np.bincount(entity_of_row, high_in_row))
    is_celsius = is_celsius_entity.take(entity_of_row)
    columns: dict[str, ArrowArray] = {}
    for name, degrees in stated.items():
        fahrenheit = pa.array(np.where(is_celsius, degrees * 1.8 + 32, degrees), from_pandas=True)  # NaN becomes null
        columns[name] = fahrenheit.cast(pa.string()).fill_null("unknown")
    return columns
