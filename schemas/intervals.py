"""The columns of the published table."""

from __future__ import annotations

import pyarrow as pa

from quarterhour.schemas.arrays import arrow_schema

INTERVALS = arrow_schema(
    {
        "device_id": pa.string(),
        "manufacturer": pa.string(),
        "device_type": pa.string(),
        "source": pa.string(),
        "account_id": pa.string(),
        "dispatch_group": pa.string(),
        "interval_start": pa.timestamp("ms", "UTC"),
        "kw": pa.float64(),
        "kwh": pa.float64(),
        "coverage": pa.float64(),
        "runtime_minutes": pa.float64(),
        "rated_kw": pa.float64(),
        "rating_source": pa.string(),
        "method": pa.string(),
        "flags": pa.string(),
        "indoor_temp_f": pa.float64(),
        "outdoor_temp_f": pa.float64(),
        "setpoint_f": pa.float64(),
        "kw_low": pa.float64(),
        "kw_high": pa.float64(),
    }
)
BAND_COLUMNS = ("kw_low", "kw_high")  # a store of format 1 lacks these columns
HELD = INTERVALS.insert(len(INTERVALS) - len(BAND_COLUMNS), pa.field("held_by", pa.string()))
REJECTED = arrow_schema(
    {
        "source": pa.string(),
        "file": pa.string(),
        "line": pa.int64(),
        "reason": pa.string(),
        "raw": pa.string(),
    }
)
TEXT_COLUMNS = [field.name for field in HELD if field.type == pa.string()]
