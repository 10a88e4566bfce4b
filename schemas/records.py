"""The three shapes of record that connectors yield, as Arrow tables.

Every record has the `RECORD_KEYS`. A value column is left out when the input has none. Values are floats, in which
NaN is a blank, so that one piece of code can merge, compare and carry forward any of them.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array, arrow_schema, as_dictionary_array, to_numpy
from quarterhour.schemas.vocabulary import Shape

RECORD_KEYS = arrow_schema(
    {
        "device_id": pa.dictionary(pa.int32(), pa.string()),
        "start": pa.int64(),  # milliseconds since 1970 UTC
        "duration": pa.int32(),  # milliseconds; 0 for a state change or a register reading
        "flags": pa.uint16(),
        "file": pa.int32(),
    }
)
LABEL_COLUMNS = ("manufacturer", "model")
VALUE_COLUMNS: dict[Shape, tuple[str, ...]] = {
    Shape.RUNTIME: (
        *("cool_minutes", "heat_minutes", "aux_minutes", "observed_minutes"),
        *("mode", "indoor_temp_f", "outdoor_temp_f", "cool_setpoint_f", "heat_setpoint_f"),
    ),
    Shape.ENERGY: ("kwh", "export_kwh", "cumulative_kwh"),
    Shape.STATE_CHANGE: (
        "power",
        "mode",
        "target_temp_f",
        "ambient_temp_f",
        "action",
        "online",
        "cool_target_f",
        "heat_target_f",
    ),
}

# A temperature that the device has stopped giving. A blank would leave the previous one in force.
FORGOTTEN = -np.inf
# A topic's messages count as one file, which sorts after every real one. Higher ranks only keep them in order.
JOURNAL_RANK = 1 << 30
DEAD_RANK = -1


def values_of(records: pa.Table, name: str) -> Array:
    """A value column, all blank if it is absent. A label column gives its dictionary codes."""
    if name not in records.column_names:
        return np.full(records.num_rows, np.nan, np.float32)
    if name in LABEL_COLUMNS:
        return to_numpy(as_dictionary_array(records[name]).indices.cast(pa.float32()))
    return to_numpy(records[name])


def device_codes(records: pa.Table) -> Array:
    return to_numpy(as_dictionary_array(records["device_id"]).indices)


def value_columns(records: pa.Table) -> list[str]:
    return [name for name in records.column_names if name not in RECORD_KEYS.names]
