"""Spot a column that holds another unit than its name says. One odd cell proves nothing, but most of a device's do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.connectors.records.fields.cells import ParsedColumn
from quarterhour.connectors.records.fields.columns import FAHRENHEIT_PER_CELSIUS, FREEZING_F
from quarterhour.connectors.records.observations import (
    LEAST_SUSPECT_CELLS,
    WRONG_UNIT_SHARE,
    FileObservations,
    UnitSuspicion,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, MINUTE, SECOND

ROOM_RANGE_F = (38, 130)  # outside this, a room's temperature or setpoint is taken for an error code
COLDEST_ROOM_C = 5
HOTTEST_ROOM_C = 55  # about the top of `ROOM_RANGE_F`
CELSIUS_BELOW = 45  # for a single value without a unit: no room is at 45 C, and few are at 45 F

MOST_RUNTIME_SHARE = 1.5  # of a row's length. More minutes than this may be seconds
MOST_SECONDS_OVER_BOUND = 40  # 60 / 1.5. A number that is more times over the bound is too large even for seconds
FAR_OVER_BOUND = 2  # times the bound, to count against a single device

# A runtime column holds a percent if it never passes 100, is 100 this often, and has this many distinct values.
LEAST_ROWS_AT_100 = 5
LEAST_SHARE_AT_100 = 0.15  # of the rows above zero
LEAST_DISTINCT_PERCENTS = 5


@dataclass(frozen=True)
class WrongDevices:
    """Some of a sheet's devices seem to use another unit, and the rest do not."""

    is_wrong_row: Array
    problem: str  # why their rows are rejected


def look_for_wrong_unit(
    observations: FileObservations, name: str, cells: ParsedColumn, duration: Array, device: Array, max_kw: float
) -> WrongDevices | None:
    """Look for seconds or a percent in the runtime column `name`, or for Wh or W in a column of kWh or kW.

    The suspect cells are counted in `observations`, which refuses the file if they are most of it. If only some devices
    are wrong, their rows are returned. `duration` is each row's length in milliseconds, and `device` its device number.
    """
    stem, _, unit = name.rpartition("_")
    largest, shortest_row = np.nanmax(cells.distinct_values, initial=0), max(1, duration.min(initial=HOUR))
    if name in ("cool_seconds", "cool_minutes") and _looks_like_percent(cells, largest, shortest_row):
        cause = f"{name} seems to hold a percent: it is often 100, and never more"
        is_running = cells.values > 0
        observations.count_suspect_cells(UnitSuspicion(cause, _fix(name, "cool_percent")), is_running, is_running)
        return None
    if unit == "minutes":
        most_per_millisecond, likely_unit, likely_name = MOST_RUNTIME_SHARE / MINUTE, "seconds", f"{stem}_seconds"
    elif name in ("kwh", "kw"):
        most_per_millisecond, likely_unit, likely_name = max_kw / HOUR, "Wh" if name == "kwh" else "W", name[1:]
    else:
        return None
    suspicion = UnitSuspicion(f"{name} seems to hold {likely_unit}", _fix(name, likely_name))
    if largest <= most_per_millisecond * (HOUR if name == "kw" else shortest_row):
        # No cell is suspect. Half of the rows count as examined, so that they outweigh a few odd rows in other sheets.
        observations.examined_cells[suspicion] += len(duration) // 2
        return None

    values, bound = cells.values, most_per_millisecond * (HOUR if name == "kw" else duration.astype(float))
    is_running, is_suspect = values > 0, values > bound
    if unit == "minutes":
        is_suspect &= values <= MOST_SECONDS_OVER_BOUND * bound
    observations.count_suspect_cells(suspicion, is_suspect, is_running)
    far_over_rows = np.bincount(device, is_suspect & (values > FAR_OVER_BOUND * bound))
    running_rows = np.bincount(device, is_running)
    is_wrong_device = (far_over_rows >= LEAST_SUSPECT_CELLS) & (far_over_rows > WRONG_UNIT_SHARE * running_rows)
    if is_wrong_device.sum() in (0, np.count_nonzero(running_rows)):  # if every device is wrong, the file is refused
        return None
    problem = f"is from a device whose values seem to be {likely_unit}. Give such devices a source of their own"
    return WrongDevices(is_wrong_device.take(device), problem)


def _looks_like_percent(cells: ParsedColumn, largest: float, shortest_row: int) -> bool:
    rows_last_100_seconds = abs(shortest_row - 100 * SECOND) <= SECOND
    if largest != 100 or rows_last_100_seconds:
        return False
    values = cells.values
    least_at_100 = max(LEAST_ROWS_AT_100, LEAST_SHARE_AT_100 * int(np.count_nonzero(values > 0)))
    return int(np.count_nonzero(values == 100)) >= least_at_100 and len(np.unique(values)) >= LEAST_DISTINCT_PERCENTS


def _fix(name: str, likely_name: str) -> str:
    setting, flag = f'columns = {{ {likely_name} = "{name}" }}', f"--column {likely_name}={name}"
    fix = f"Rename it {likely_name}, or set {setting} with its header ({flag})."
    if name in ("kwh", "kw"):
        fix += ' If these are meters, set device_type = "meter" (--device-type).'
    return fix


def rows_in_other_scale(cells: ParsedColumn, device: Array, is_celsius: bool) -> Array | None:
    """True for each row of a device whose room temperatures mostly make sense only in the other scale.

    `is_celsius` is the scale that the column's name states. Returns None if there is no such device.
    """
    stated, (coldest_f, hottest_f) = cells.distinct_values, ROOM_RANGE_F
    is_only_celsius = (stated >= COLDEST_ROOM_C) & (stated < coldest_f)
    is_only_fahrenheit = (stated > HOTTEST_ROOM_C) & (stated <= hottest_f)
    if is_celsius:
        contradicts_name, supports_name = is_only_fahrenheit, is_only_celsius
    else:
        contradicts_name, supports_name = is_only_celsius, stated >= coldest_f
    if not contradicts_name.any():
        return None
    contradicting_rows = np.bincount(device, contradicts_name.take(cells.index))
    is_wrong_device = contradicting_rows > np.bincount(device, supports_name.take(cells.index))
    return is_wrong_device.take(device) if is_wrong_device.any() else None


def to_fahrenheit(degrees: float, unit: str | None = None) -> float:
    """A room's temperature or setpoint in Fahrenheit. `unit` begins with C or F. Without it, the size decides."""
    is_celsius = unit.upper().startswith("C") if unit else degrees < CELSIUS_BELOW
    return degrees * FAHRENHEIT_PER_CELSIUS + FREEZING_F if is_celsius else degrees
