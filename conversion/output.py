"""Turn converted quarter hours into the published table of intervals."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from quarterhour.conversion.spans import HOURS_PER_QUARTER, Quarters
from quarterhour.schemas.arrays import Array, ArrowArray, dictionary_array, distinct_values, to_list, to_numpy
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.vocabulary import Flag, Method

DECIMALS = 12  # enough for any use, and few enough that 0.1 + 0.2 prints as 0.3
TEMPERATURE_DECIMALS = 2
_DEVICE_TEXTS = ("device_id", "manufacturer", "device_type", "source", "account_id", "dispatch_group", "rating_source")


def to_table(devices: pa.Table, quarters: Quarters) -> pa.Table:
    """A table with the columns of `INTERVALS`, in which text is dictionary-encoded.

    `devices` and `quarters` come from one `Converted`. The quarters may be a selection.
    """
    device, observed_hours = quarters.device.astype(np.int32), HOURS_PER_QUARTER * quarters.coverage

    def rounded(values: Array | None, decimals: int = DECIMALS) -> ArrowArray:
        if values is None:
            return pa.nulls(len(quarters), pa.float64())
        numbers = np.round(values.astype(np.float64, copy=False), decimals)
        is_blank = np.isnan(numbers)
        return pa.array(numbers, mask=is_blank if is_blank.any() else None)

    def as_kw(kwh: Array | None) -> ArrowArray:
        return rounded(None if kwh is None else kwh / observed_hours)

    columns = {name: dictionary_array(devices[name], device) for name in _DEVICE_TEXTS} | {
        "interval_start": pa.array(quarters.start, INTERVALS.field("interval_start").type),
        "kw": as_kw(quarters.kwh),
        "kwh": rounded(quarters.kwh),
        "coverage": pa.array(quarters.coverage),
        "runtime_minutes": rounded(quarters.runtime_minutes),
        "rated_kw": rounded(to_numpy(devices["rated_kw"]).take(quarters.device)),
        "method": dictionary_array(list(map(str, Method)), quarters.method),
        "flags": _flag_names(quarters.flags),
        "indoor_temp_f": rounded(quarters.indoor_temp_f, TEMPERATURE_DECIMALS),
        "outdoor_temp_f": rounded(quarters.outdoor_temp_f, TEMPERATURE_DECIMALS),
        "setpoint_f": rounded(quarters.setpoint_f, TEMPERATURE_DECIMALS),
        "kw_low": as_kw(quarters.kwh_low),
        "kw_high": as_kw(quarters.kwh_high),
    }
    return pa.table(columns).select(INTERVALS.names)


def _flag_names(flags: Array) -> ArrowArray:
    """Each interval's flags as text. Often all intervals have the same flags, which is quicker to test than to hash."""
    if len(flags) and (flags == flags[0]).all():
        return dictionary_array([Flag(int(flags[0])).text], np.zeros(len(flags), np.int32))
    combinations, index = distinct_values(pa.array(flags))
    return dictionary_array([Flag(combination).text for combination in to_list(combinations)], index)
