"""Converted intervals as the published table."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from quarterhour.conversion.spans import Quarters
from quarterhour.schemas.arrays import Array, dictionary_array, distinct_values, to_numpy
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.vocabulary import Flag, Method

DECIMALS = 12  # enough for any use, and few enough that 0.1 + 0.2 prints as 0.3


def to_table(devices: pa.Table, quarters: Quarters) -> pa.Table:
    """The columns of `INTERVALS`, with text as dictionaries."""

    def numbers(values: Array | None, decimals: int = DECIMALS) -> pa.Array:
        if values is None:
            return pa.nulls(len(quarters), pa.float64())
        rounded = np.round(values.astype(np.float64, copy=False), decimals)
        is_blank = np.isnan(rounded)
        return pa.array(rounded, mask=is_blank if is_blank.any() else None)

    def power(kwh: Array | None) -> pa.Array:
        return numbers(None if kwh is None else kwh / hours)

    device, hours = quarters.device.astype(np.int32), 0.25 * quarters.coverage
    of_devices = ("device_id", "manufacturer", "device_type", "source", "account_id", "dispatch_group", "rating_source")
    columns = {name: dictionary_array(devices[name], device) for name in of_devices} | {
        "interval_start": pa.array(quarters.start, INTERVALS.field("interval_start").type),
        "kw": power(quarters.kwh),
        "kwh": numbers(quarters.kwh),
        "coverage": pa.array(quarters.coverage),
        "runtime_minutes": numbers(quarters.runtime_minutes),
        "rated_kw": numbers(to_numpy(devices["rated_kw"]).take(quarters.device)),
        "method": dictionary_array(list(map(str, Method)), quarters.method),
        "flags": _flag_names(quarters.flags),
        "indoor_temp_f": numbers(quarters.indoor_temp_f, 2),
        "outdoor_temp_f": numbers(quarters.outdoor_temp_f, 2),
        "setpoint_f": numbers(quarters.setpoint_f, 2),
        "kw_low": power(quarters.kwh_low),
        "kw_high": power(quarters.kwh_high),
    }
    return pa.table(columns).select(INTERVALS.names)


def _flag_names(flags: Array) -> pa.Array:
    if len(flags) and (flags == flags[0]).all():
        return dictionary_array([Flag(int(flags[0])).text], np.zeros(len(flags), np.int32))
    combinations, index = distinct_values(pa.array(flags))
    return dictionary_array([Flag(combination).text for combination in combinations.to_pylist()], index)
