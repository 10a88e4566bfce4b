"""Spot a column that holds another unit than its name says. One odd cell proves nothing; most of a device's do."""

from __future__ import annotations

import numpy as np

from quarterhour.connectors.records.cells import Parsed
from quarterhour.connectors.records.observations import FileObservations
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, MINUTE, SECOND

ROOM_RANGE_F = (38, 130)


def look_for_wrong_unit(
    evidence: FileObservations, name: str, cells: Parsed, duration: Array, device: Array, max_kw: float
) -> tuple[Array, str] | None:
    """Note in `evidence` what could refuse the file. Returns the wrong devices' rows, and their fault."""
    stem, _, unit = name.rpartition("_")
    largest, shortest = np.nanmax(cells.distinct_values, initial=0), max(1, duration.min(initial=HOUR))
    if name in ("cool_seconds", "cool_minutes") and largest == 100 and abs(shortest - 100 * SECOND) > SECOND:
        values = cells.values
        is_capped = np.count_nonzero(values == 100) >= max(5, 0.15 * np.count_nonzero(values > 0))
        if is_capped and len(np.unique(values)) > 4:
            evidence.suspect(
                f"{name} seems to hold a percent: it is often 100, and never more\n{_fix(name, 'cool_percent')}",
                values > 0,
                values > 0,
            )
            return None
    if unit == "minutes":
        limit, found, right = 1.5 / MINUTE, "seconds", f"{stem}_seconds"
    elif name in ("kwh", "kw"):
        limit, found, right = max_kw / HOUR, "Wh" if name == "kwh" else "W", name[1:]
    else:
        return None
    cause = f"{name} seems to hold {found}\n{_fix(name, right)}"
    if largest <= limit * (HOUR if name == "kw" else shortest):
        evidence.examined[cause] += len(duration) // 2  # a clean part of a file, which outweighs a few odd rows
        return None
    values, bound = cells.values, limit * (HOUR if name == "kw" else duration.astype(float))
    is_suspicious = (values > bound) & ((values <= 40 * bound) if unit == "minutes" else True)
    evidence.suspect(cause, is_suspicious, values > 0)
    far, running = np.bincount(device, is_suspicious & (values > 2 * bound)), np.bincount(device, values > 0)
    is_wrong = (far >= 2) & (far > 0.6 * running)
    if is_wrong.sum() in (0, np.count_nonzero(running)):
        return None
    return is_wrong.take(
        device
    ), f"is from a device whose values seem to be {found}. Give such devices a source of their own"


def in_other_scale(stated: Array, index: Array, device: Array, is_celsius: bool) -> Array | None:
    """The rows of the devices whose room temperatures mostly make sense only in the other scale."""
    as_celsius, as_fahrenheit = (stated >= 5) & (stated < ROOM_RANGE_F[0]), (stated > 55) & (stated <= ROOM_RANGE_F[1])
    against, in_favour = (as_fahrenheit, as_celsius) if is_celsius else (as_celsius, stated >= ROOM_RANGE_F[0])
    if not against.any():
        return None
    wrong, right = (np.bincount(device, votes.take(index)) for votes in (against, in_favour))
    return (wrong > right).take(device) if (wrong > right).any() else None


def _fix(name: str, right: str) -> str:
    fix = f'Rename it {right}, or set columns = {{ {right} = "{name}" }} with its header (--column {right}={name}).'
    return fix + ' If these are meters, set device_type = "meter" (--device-type).' * (name in ("kwh", "kw"))


def to_fahrenheit(degrees: float, unit: str | None = None) -> float:
    """A room's temperature or setpoint. Without a unit its size decides: no room is at 45 C, and few at 45 F."""
    is_celsius = unit.upper().startswith("C") if unit else degrees < 45
    return degrees * 1.8 + 32 if is_celsius else degrees
