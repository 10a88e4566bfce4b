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
        "file": pa.int32(),  # the id of the file's entry in the manifest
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

# The value of a temperature that the device has stopped giving. A blank would leave the previous one in force.
FORGOTTEN = -np.inf

# Where two records disagree, the one whose file has the higher rank wins. A source's MQTT messages together count as
# one file that outranks all others. Ranks above JOURNAL_RANK only keep the sealed files of messages in order.
JOURNAL_RANK = 1 << 30
DEAD_RANK = -1  # the rank of a file that has changed or gone. Its staged records are ignored


def values_of(records: pa.Table, name: str) -> Array:
    """One column of the records as floats, all NaN if they lack it. A label column gives its dictionary codes."""
    if name not in records.column_names:
        return np.full(records.num_rows, np.nan, np.float32)
    if name in LABEL_COLUMNS:
        return to_numpy(as_dictionary_array(records[name]).indices.cast(pa.float32()))
    return to_numpy(records[name])


def device_codes(records: pa.Table) -> Array:
    """Each record's position in the dictionary of its `device_id` column."""
    return to_numpy(as_dictionary_array(records["device_id"]).indices)


def value_columns(records: pa.Table) -> list[str]:
    """The names of the records' columns other than the keys. Labels count among them."""
    return [name for name in records.column_names if name not in RECORD_KEYS.names]
