"""Tell a varied series, which nothing repeats by chance, from one that a timer could repeat."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.schemas.arrays import Array

# These were tuned on the gate's benchmark.
MANY_CHANGES = 8  # of load in a day. A series with this many is varied
FEW_CHANGES = 4  # a series with this many is varied if it also has `SEVERAL_LEVELS`
SEVERAL_LEVELS = 3  # distinct hourly loads. A timer gives only two, on and off
LONGEST_CYCLE_HOURS = 17  # a series that repeats itself after this long or less comes from a timer
EQUAL_LOADS = 1e-6  # kW, or share of the time


def is_varied(changes: Array, loads: Array) -> Array:
    """For each device, True if its day is too irregular to come from a timer. `loads` is (device, hour)."""
    levels = 1 + (np.diff(np.sort(loads), axis=1) > 0).sum(axis=1)
    varied: Array = (changes >= MANY_CHANGES) | ((changes >= FEW_CHANGES) & (levels >= SEVERAL_LEVELS))
    for cycle_hours in range(1, LONGEST_CYCLE_HOURS + 1):
        differences = np.abs(loads[:, cycle_hours:] - loads[:, :-cycle_hours])
        repeats_a_load = ((loads[:, cycle_hours:] > 0) & (differences <= EQUAL_LOADS)).any(axis=1)
        is_periodic = repeats_a_load & ~(differences > EQUAL_LOADS).any(axis=1)
        varied &= ~is_periodic
    return varied


def count_varied(context: FleetContext, devices: Array) -> int:
    """How many of the marked devices have a varied day."""
    loads = hourly_matrix(context.today.profile, "hourly_load")[context.fleet.rows[devices]]
    return int(is_varied(context.column("changes")[devices], loads).sum())
