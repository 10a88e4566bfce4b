"""The generic columns of each record shape: their names, their units and the words that they can hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

from quarterhour.schemas.vocabulary import Action, Mode, Shape, Switch

FAHRENHEIT_PER_CELSIUS = 1.8
FREEZING_F = 32.0


@dataclass(frozen=True)
class Quantity:
    """A numeric column. It gives the record's `field` as `cell * scale + offset`."""

    field: str
    scale: float = 1.0
    offset: float = 0.0
    is_rate: bool = False  # if True the result is an amount per hour, and is multiplied by the row's length in hours


def _time_columns(*stems: str) -> dict[str, Quantity]:
    units = (("minutes", 1.0), ("seconds", 1 / 60))
    return {f"{stem}_{unit}": Quantity(f"{stem}_minutes", scale) for stem in stems for unit, scale in units}


def _temperature_columns(*stems: str) -> dict[str, Quantity]:
    units = (("f", 1.0, 0.0), ("c", FAHRENHEIT_PER_CELSIUS, FREEZING_F))
    return {f"{stem}_{unit}": Quantity(f"{stem}_f", scale, offset) for stem in stems for unit, scale, offset in units}


def _codes_by_word(codes: type[IntEnum], **synonyms: str) -> dict[str, int]:
    """The code of each word. Each keyword names a member of `codes`, and its value lists that member's synonyms."""
    return {word: codes[name.upper()] for name, words in synonyms.items() for word in [name, *words.split()]}


QUANTITIES: dict[Shape, dict[str, Quantity]] = {
    Shape.RUNTIME: {
        **_time_columns("cool", "heat", "aux", "observed"),
        "cool_percent": Quantity("cool_minutes", 0.6, is_rate=True),  # 1% is 0.6 minutes an hour
        **_temperature_columns("indoor_temp", "outdoor_temp", "cool_setpoint", "heat_setpoint"),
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
    Shape.STATE_CHANGE: _temperature_columns("target_temp", "ambient_temp", "cool_target", "heat_target"),
}
# The ways of stating the energy that a device uses. A table has one of them.
ENERGY_COLUMNS = ("kwh", "wh", "kw", "w", "cumulative_kwh", "cumulative_wh")

_ON_OR_OFF = _codes_by_word(Switch, on="1 true yes y t poweron", off="0 false no n f poweroff standby", unknown="")
# For each column of words, the code of each word that it can hold. Words are spelled as `fold_name` spells them.
WORD_CODES: dict[str, Mapping[str, int]] = {
    "power": _ON_OR_OFF,
    "online": _codes_by_word(
        Switch, on="1 true yes y t online connected", off="0 false no n f offline disconnected", unknown=""
    ),
    "mode": _codes_by_word(
        Mode,
        off="",
        cool="cooling cold ac coolclean",
        heat="heating heatclean auxheatonly emergencyheat emheat",
        fan="fanonly fanmode airclean vent ventilation wind",
        dry="drying dryclean airdry dehumidify",
        auto="automatic aicomfort heatcool",
        eco="saving saver energysaver energysaving energysave economy moneysaver",
        unknown="",
    ),
    "action": _codes_by_word(
        Action,
        idle="off fan fanonly standby pendingcool pendingheat venteconomizer",
        cooling="cool",
        heating="heat preheating defrosting",
        drying="dry dehumidifying",
        unknown="",
    ),
    "estimated": _ON_OR_OFF,
}
WORD_COLUMNS: dict[Shape, tuple[str, ...]] = {
    Shape.RUNTIME: ("mode",),
    Shape.ENERGY: (),
    Shape.STATE_CHANGE: ("power", "mode", "action", "online"),
}
# The fields of a record that make it a reading. A row with none of them counts as blank.
READING_FIELDS: dict[Shape, tuple[str, ...]] = {
    Shape.RUNTIME: ("cool_minutes", "heat_minutes", "aux_minutes"),
    Shape.ENERGY: ("kwh", "export_kwh", "cumulative_kwh"),
    Shape.STATE_CHANGE: (
        *WORD_COLUMNS[Shape.STATE_CHANGE],
        *("target_temp_f", "ambient_temp_f", "cool_target_f", "heat_target_f"),
    ),
}


def column_names(shape: Shape) -> list[str]:
    """Every generic column that a sheet of this shape can have."""
    of_every_shape = ["device_id", "timestamp", "date", "time", "manufacturer", "model"]
    of_intervals = [] if shape is Shape.STATE_CHANGE else ["interval_seconds", "estimated"]
    return [*of_every_shape, *of_intervals, *QUANTITIES[shape], *WORD_COLUMNS[shape]]
