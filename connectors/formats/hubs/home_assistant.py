"""Home Assistant's history download, for its climate entities. Each row is a whole state, with no units."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.cells import map_text, matches, parse_text
from quarterhour.connectors.records.times import as_utc
from quarterhour.connectors.records.units import to_fahrenheit
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, read_table
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.vocabulary import DeviceType, Shape

_KEYS = ("entity_id", "state", "last_changed")
_ATTRIBUTES = ("current_temperature", "hvac_action", "temperature", "target_temp_high")
_HISTORY = Layout({name: [name] for name in _KEYS + _ATTRIBUTES}, [[name] for name in _KEYS], repeats=True)
_OFFLINE = ("unavailable", "unknown")


class HomeAssistant(Connector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return sample.fits(_HISTORY)

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in read_table(file, _HISTORY):
            entity = sheet.columns["entity_id"]
            sheet.skip(matches(entity, r"^(\w+\..*)?$") & ~matches(entity, r"^climate\."))
            theirs = {name: sheet.columns.get(name, sheet.constant("")) for name in _KEYS + _ATTRIBUTES}
            state = map_text(theirs["state"], str.lower)
            target = pc.coalesce(
                *(parse_text(theirs[n]).cast(pa.string()) for n in ("temperature", "target_temp_high"))
            )
            sheet.columns = {
                "device_id": theirs["entity_id"],
                "timestamp": map_text(theirs["last_changed"], as_utc),
                "online": map_text(state, lambda word: "no" if word in _OFFLINE else "yes"),
                "power": map_text(state, lambda word: "off" if word == "off" else "on" if word else "unknown"),
                "mode": map_text(state, lambda word: "unknown" if word in _OFFLINE else word),
                "action": map_text(theirs["hvac_action"], lambda word: word or "unknown"),
                "ambient_temp_f": map_text(theirs["current_temperature"], _fahrenheit),
                "target_temp_f": map_text(target, _fahrenheit),
            }
            yield sheet


def _fahrenheit(cell: str) -> str:
    try:
        return str(to_fahrenheit(float(cell.replace(",", "."))))
    except ValueError:
        return cell or "unknown"
