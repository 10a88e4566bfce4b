"""Home Assistant's history download, for its climate entities. Each row is a whole state, with no units."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.cells import map_text, matches, parse_numbers
from quarterhour.connectors.records.times import as_utc
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, read_table
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import distinct_values
from quarterhour.schemas.vocabulary import DeviceType, Shape

_KEYS = ("entity_id", "state", "last_changed")
_TEMPERATURES = {
    "ambient_temp_f": "current_temperature",
    "target_temp_f": "temperature",
    "cool_target_f": "target_temp_high",
    "heat_target_f": "target_temp_low",
}
_ATTRIBUTES = ("hvac_action", *_TEMPERATURES.values())
_HISTORY = Layout(
    {name: [name] for name in _KEYS + _ATTRIBUTES}, [[name] for name in _KEYS], repeats=True, is_ragged=True
)
_OFFLINE = ("unavailable", "unknown")


class HomeAssistant(Connector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    is_type_certain = False  # a climate entity can as well switch a furnace

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return sample.fits(_HISTORY)

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in read_table(file, _HISTORY):
            entity = sheet.columns["entity_id"]
            sheet.skip(matches(entity, r"^(\w+\..*)?$") & ~matches(entity, r"^climate\."))
            theirs = {name: sheet.columns.get(name, sheet.constant("")) for name in _KEYS + _ATTRIBUTES}
            state = map_text(theirs["state"], str.lower)
            degrees = _in_fahrenheit(theirs)
            sheet.columns = {
                "device_id": theirs["entity_id"],
                "timestamp": map_text(theirs["last_changed"], as_utc),
                "online": map_text(state, lambda word: "no" if word in _OFFLINE else "yes"),
                "power": map_text(state, lambda word: "off" if word == "off" else "on" if word else "unknown"),
                "mode": map_text(state, lambda word: "unknown" if word in _OFFLINE else word),
                "action": map_text(theirs["hvac_action"], lambda word: word or "unknown"),
                **degrees,
            }
            yield sheet


def _in_fahrenheit(theirs: Mapping[str, pa.Array]) -> dict[str, pa.Array]:
    """An entity's temperatures share a unit. It is Celsius if most of them are below what a Fahrenheit room shows."""
    stated = {ours: parse_numbers(theirs[name]).values for ours, name in _TEMPERATURES.items()}
    _, entity = distinct_values(theirs["entity_id"])
    low = np.bincount(entity, np.sum([values < 38 for values in stated.values()], axis=0))
    high = np.bincount(entity, np.sum([values >= 38 for values in stated.values()], axis=0))
    is_celsius = np.greater(low, high).take(entity)
    return {
        ours: pa.array(np.where(is_celsius, values * 1.8 + 32, values), from_pandas=True)
        .cast(pa.string())
        .fill_null("unknown")
        for ours, values in stated.items()
    }
