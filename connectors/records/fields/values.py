"""Parse the columns of a sheet that hold what a device measured: its quantities, temperatures and words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow.compute as pc

from quarterhour.connectors.records.faults import RowFaults
from quarterhour.connectors.records.fields.cells import ParsedColumn, matches, parse_numbers, parse_words
from quarterhour.connectors.records.fields.columns import (
    FAHRENHEIT_PER_CELSIUS,
    FREEZING_F,
    QUANTITIES,
    WORD_CODES,
    WORD_COLUMNS,
    Quantity,
)
from quarterhour.connectors.records.fields.units import ROOM_RANGE_F, look_for_wrong_unit, rows_in_other_scale
from quarterhour.connectors.records.observations import FileObservations
from quarterhour.connectors.tables.sheet import Sheet
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR
from quarterhour.schemas.records import FORGOTTEN
from quarterhour.schemas.vocabulary import Mode, Shape

if TYPE_CHECKING:
    from quarterhour.connectors.records.from_sheet import ReadSettings

OUTDOOR_RANGE_F = (-80, 140)
LARGEST_STATED_DEGREES = 1e6  # larger numbers are clipped, so that converting them cannot overflow
MOST_UNKNOWN_WORDS_NAMED = 5  # for each column of a sheet
MOST_WORD_CHARACTERS = 40

_EXAMPLE_WORDS = {"power": "on", "online": "on", "mode": "cool", "action": "cooling"}
_EFFECTS_OF_UNKNOWN_WORDS = {
    "mode": "counts as cooling",
    "online": "counts as online",
    "action": "leaves a weaker rule in force",
}


class ValueParser:
    """Parses one sheet's values. It adds to the sheet's `faults` and `observations` as it goes.

    A bad cell rejects its row if the kW depends on it. Any other is read as blank, with a warning. `device` has the
    number of each row's device.
    """

    def __init__(
        self, sheet: Sheet, settings: ReadSettings, device: Array, faults: RowFaults, observations: FileObservations
    ) -> None:
        self._sheet, self._settings, self._device = sheet, settings, device
        self._faults, self._observations = faults, observations

    def parse_quantities(self, duration: Array) -> dict[str, Array]:
        """The records' numeric fields, with NaN for a blank. `duration` is each row's length in milliseconds."""
        values: dict[str, Array] = {}
        for name, quantity in QUANTITIES[self._settings.shape].items():
            if name not in self._sheet.columns:
                continue
            is_temperature = quantity.field.endswith("_f")
            column = self._temperatures(name) if is_temperature else self._amounts(name, quantity, duration)
            earlier = values.get(quantity.field)  # two columns give one field when messages differ in their unit
            values[quantity.field] = column if earlier is None else np.where(np.isnan(earlier), column, earlier)
        return values

    def _amounts(self, name: str, quantity: Quantity, duration: Array) -> Array:
        """A column of runtime or energy, in minutes or kWh."""
        parsed = parse_numbers(self._sheet.columns[name], self._sheet.decimal_comma, unit=name.rpartition("_")[2])
        if name.startswith(("heat_", "aux_")) and not self._settings.counts_heat:
            self._warn_of_bad_numbers(name, parsed.bad)
        else:
            self._faults.add(parsed.bad, name, "is not a number")
        amounts: Array = (parsed.distinct_values * quantity.scale).take(parsed.index)
        if quantity.is_rate:
            amounts *= np.where(duration > 0, duration / HOUR, np.nan)
        if self._settings.is_file:
            wrong = look_for_wrong_unit(self._observations, name, parsed, duration, self._device, self._settings.max_kw)
            if wrong:
                self._faults.add(wrong.is_wrong_row, name, wrong.problem)
        return amounts

    def _temperatures(self, name: str) -> Array:
        """A column whose name ends in `_f` or `_c`, in Fahrenheit."""
        column, is_celsius, is_outdoor = self._sheet.columns[name], name.endswith("_c"), name.startswith("outdoor")
        parsed = parse_numbers(column, self._sheet.decimal_comma, unit=f"\u00b0?\\s*{name[-1]}?")
        range_f = OUTDOOR_RANGE_F if is_outdoor else ROOM_RANGE_F
        degrees = _plausible_fahrenheit(parsed, is_celsius, range_f)
        # Outdoors, 25 is as likely in one scale as in the other, so only a room's temperatures can show a wrong scale.
        if self._settings.is_file and not is_outdoor:
            is_in_other_scale = rows_in_other_scale(parsed, self._device, is_celsius)
            if is_in_other_scale is not None:
                degrees = np.where(is_in_other_scale, _plausible_fahrenheit(parsed, not is_celsius, range_f), degrees)
                other_scale, other_suffix = ("Fahrenheit", "f") if is_celsius else ("Celsius", "c")
                self._observations.note(
                    f"{name} seems to hold {other_scale} for some devices, and was read so for them. If all do, say "
                    f"--column {name[:-1]}{other_suffix}={name}"
                )
        if (is_bad := parsed.bad) is not None:
            says_unknown = matches(column, "^(unknown|unavailable)$")
            if self._settings.shape is Shape.STATE_CHANGE:  # a blank would leave the last temperature in force
                degrees[says_unknown] = FORGOTTEN
            self._warn_of_bad_numbers(name, is_bad & ~says_unknown)
        return degrees

    def _warn_of_bad_numbers(self, name: str, is_bad: Array | None) -> None:
        if is_bad is not None and is_bad.any():
            self._observations.note(f"some {name} cells are not numbers, and were read as blank")

    def parse_words(self) -> dict[str, Array]:
        """The records' coded fields, such as `power` and `mode`, with NaN for a blank."""
        values = {}
        for name in WORD_COLUMNS[self._settings.shape]:
            if name not in self._sheet.columns:
                continue
            column = self._sheet.columns[name]
            parsed = parse_words(column, WORD_CODES[name], self._settings.source.values.get(name, {}))
            values[name] = parsed.values
            if (is_unknown := parsed.bad) is None:
                continue
            example = _EXAMPLE_WORDS[name]
            setting = f'values = {{ {name} = {{ "WORD" = "{example}" }} }}'
            fix = f"Say what it means with {setting} (--value {name}:WORD={example})"
            if name == "power":
                self._faults.add(is_unknown, name, f"is not a known word. {fix}")
                continue
            values[name][is_unknown] = Mode.UNKNOWN  # the unknown word has the same code in every column
            effect = _EFFECTS_OF_UNKNOWN_WORDS[name]
            for word in pc.unique(column.filter(is_unknown)).to_pylist()[:MOST_UNKNOWN_WORDS_NAMED]:
                self._observations.note(
                    f"{name} {word[:MOST_WORD_CHARACTERS]!r} is not a known word, and {effect}. {fix}"
                )
        return values


def _plausible_fahrenheit(stated: ParsedColumn, is_celsius: bool, range_f: tuple[int, int]) -> Array:
    """Each row's temperature in Fahrenheit. Outside `range_f` it is NaN, since it is likely a sensor's error code."""
    scale, offset = (FAHRENHEIT_PER_CELSIUS, FREEZING_F) if is_celsius else (1.0, 0.0)
    clipped = np.clip(stated.distinct_values, -LARGEST_STATED_DEGREES, LARGEST_STATED_DEGREES)
    degrees = np.round(clipped * scale + offset, 2)
    is_plausible = (degrees >= range_f[0]) & (degrees <= range_f[1])
    return np.where(is_plausible, degrees, np.nan).astype(np.float32).take(stated.index)
