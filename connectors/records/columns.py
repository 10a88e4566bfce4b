"""The generic columns of each record shape: their names, units and words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from quarterhour.schemas.vocabulary import Action, Mode, Shape, Switch


@dataclass(frozen=True)
class Quantity:
    """A column that gives the record's `field` as `cell * scale + offset`."""

    field: str
    scale: float = 1.0
    offset: float = 0.0
    is_rate: bool = False  # an amount an hour, such as kW, which the row's length turns into the field


def _minutes(*stems: str) -> dict[str, Quantity]:
    units = (("minutes", 1.0), ("seconds", 1 / 60))
    return {f"{stem}_{unit}": Quantity(f"{stem}_minutes", scale) for stem in stems for unit, scale in units}


def _temperatures(*stems: str) -> dict[str, Quantity]:
    units = (("f", 1.0, 0.0), ("c", 1.8, 32.0))
    return {f"{stem}_{unit}": Quantity(f"{stem}_f", scale, offset) for stem in stems for unit, scale, offset in units}


def _words(**groups: str) -> dict[str, str]:
    return {word: name.upper() for name, words in groups.items() for word in [name, *words.split()]}


QUANTITIES: dict[Shape, dict[str, Quantity]] = {
    Shape.RUNTIME: {
        **_minutes("cool", "heat", "aux", "observed"),
        "cool_percent": Quantity("cool_minutes", 0.6, is_rate=True),
        **_temperatures("indoor_temp", "outdoor_temp", "cool_setpoint", "heat_setpoint"),
    },
    Shape.ENERGY: {
        "kwh": Quantity("kwh"),
        "wh": Quantity("kwh", 0.001),
        "kw": Quantity("kwh", is_rate=True),
        "w": Quantity("kwh", 0.001, is_rate=True),
        "cumulative_kwh": Quantity("cumulative_kwh"),
        "cumulative_wh": Quantity("cumulative_kwh", 0.001),
        "export_kwh": Quantity("export_kwh"),
    },
    Shape.STATE_CHANGE: _temperatures("target_temp", "ambient_temp", "cool_target", "heat_target"),
}
ENERGY_COLUMNS = ("kwh", "wh", "kw", "w", "cumulative_kwh", "cumulative_wh")

_POWER = _words(on="1 true yes y t poweron", off="0 false no n f poweroff standby", unknown="")
_ONLINE = _words(on="1 true yes y t online connected", off="0 false no n f offline disconnected", unknown="")
_MODES = _words(
    off="",
    cool="cooling cold ac coolclean",
    heat="heating heatclean auxheatonly emergencyheat emheat",
    fan="fanonly fanmode airclean vent ventilation wind",
    dry="drying dryclean airdry dehumidify",
    auto="automatic aicomfort heatcool",
    eco="saving saver energysaver energysaving energysave economy moneysaver",
    unknown="",
)
_ACTIONS = _words(
    idle="off fan fanonly standby pendingcool pendingheat venteconomizer",
    cooling="cool",
    heating="heat preheating defrosting",
    drying="dry dehumidifying",
    unknown="",
)
WORDS: dict[str, Mapping[str, int]] = {
    "power": {word: Switch[name] for word, name in _POWER.items()},
    "online": {word: Switch[name] for word, name in _ONLINE.items()},
    "mode": {word: Mode[name] for word, name in _MODES.items()},
    "action": {word: Action[name] for word, name in _ACTIONS.items()},
    "estimated": {word: Switch[name] for word, name in _POWER.items()},
}
WORD_COLUMNS: dict[Shape, tuple[str, ...]] = {
    Shape.RUNTIME: ("mode",),
    Shape.ENERGY: (),
    Shape.STATE_CHANGE: ("power", "mode", "action", "online"),
}
# A row with none of these is blank.
ESSENTIAL: dict[Shape, tuple[str, ...]] = {
    Shape.RUNTIME: ("cool_minutes", "heat_minutes", "aux_minutes"),
    Shape.ENERGY: ("kwh", "export_kwh", "cumulative_kwh"),
    Shape.STATE_CHANGE: (
        "power",
        "mode",
        "action",
        "online",
        "target_temp_f",
        "ambient_temp_f",
        "cool_target_f",
        "heat_target_f",
    ),
}


def column_names(shape: Shape) -> list[str]:
    lengths = [] if shape is Shape.STATE_CHANGE else ["interval_seconds", "estimated"]
    shared = ["device_id", "timestamp", "date", "time", "manufacturer", "model"]
    return [*shared, *lengths, *QUANTITIES[shape], *WORD_COLUMNS[shape]]
