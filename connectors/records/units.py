"""Spot a column that holds another unit than its name says. One odd cell proves nothing; most of a file does."""

from __future__ import annotations

import numpy as np

from quarterhour.connectors.records.cells import Parsed
from quarterhour.connectors.records.evidence import Evidence
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, MINUTE

ROOM_RANGE_F = (38, 130)


def look_for_wrong_units(
    evidence: Evidence, name: str, cells: Parsed, duration: Array | None, max_kw: float, every: int
) -> None:
    """Looks at one row in `every`."""
    values = cells.distinct_values.take(cells.index[::every])
    stem, _, unit = name.rpartition("_")
    examined = values > 0
    if duration is None:
        if stem == "outdoor_temp":  # 25 is as likely in one unit as in the other
            return
        is_celsius = values < 35
        suspicious, found, other = (is_celsius, "Celsius", "c") if unit == "f" else (values > 55, "Fahrenheit", "f")
        right = f"{stem}_{other}"
    elif unit == "minutes":
        length = duration[::every] / MINUTE
        suspicious, found, right = (values > 1.5 * length) & (values <= 60 * length), "seconds", f"{stem}_seconds"
    elif name in ("kwh", "kw"):
        limit = max_kw * duration[::every] / HOUR if name == "kwh" else max_kw
        suspicious, found, right = values > limit, "Wh" if name == "kwh" else "W", name[1:]
    else:
        return
    fix = f'Rename it {right}, or set columns = {{ {right} = "{name}" }} with its header (--column {right}={name}).'
    if name in ("kwh", "kw"):
        fix += ' If these are meters, set device_type = "meter" (--device-type).'
    evidence.suspect(f"{name} seems to hold {found}\n{fix}", np.logical_and(suspicious, examined), examined)


def to_fahrenheit(degrees: float, unit: str | None = None) -> float:
    """A room's temperature or setpoint. Without a unit its size decides: no room is at 45 C, and few at 45 F."""
    is_celsius = unit.upper().startswith("C") if unit else degrees < 45
    return degrees * 1.8 + 32 if is_celsius else degrees
