"""Find id collisions, in which one device id stands for devices of two manufacturers."""

from __future__ import annotations

from collections import Counter
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.conversion.feed import Feed
from quarterhour.schemas.arrays import (
    Array,
    ArrowColumn,
    as_dictionary_array,
    distinct_rows,
    distinct_values,
    is_among,
    to_numpy,
)
from quarterhour.schemas.clock import Window
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName, manufacturer_key

NO_CLAIM = ""


def has_two_manufacturers(records: pa.Table, device_ids: ArrowColumn, window: Window) -> Array:
    """For each of `device_ids`, True if its records that start in the window name more than one manufacturer."""
    if "manufacturer" not in records.column_names or len(as_dictionary_array(records["manufacturer"]).dictionary) < 2:
        return np.zeros(len(device_ids), bool)
    start = to_numpy(records["start"])
    in_window = records.filter((start >= window.start) & (start < window.end))
    pairs, _ = distinct_rows(in_window, ["device_id", "manufacturer"])
    claims = {(pair["device_id"], manufacturer_key(pair["manufacturer"])) for pair in pairs.drop_null().to_pylist()}
    claims_by_device = Counter(device_id for device_id, _ in claims)
    colliding_ids = [device_id for device_id, count in claims_by_device.items() if count > 1]
    return is_among(device_ids, pa.array(colliding_ids, pa.string()))


def claimed_manufacturers(devices: pa.Table, program: Program, day: date) -> Array:
    """For each device of one source, the `manufacturer_key` that its records or else its source give.

    The enrollment is ignored, since it gives both devices of a collision the same manufacturer. The result is
    `NO_CLAIM` where no manufacturer is named, or where a waiver of `id_collision` covers the day.
    """
    feed = Feed.of(program.source(devices["source"][0].as_py()))
    stated_names, name_of_device = distinct_values(devices["stated_manufacturer"])
    names = [name or feed.manufacturer or NO_CLAIM for name in stated_names.to_pylist()]
    is_waived = [
        any(waiver.covers(CheckName.ID_COLLISION, name, feed.name, day) for waiver in program.waivers) for name in names
    ]
    return np.where(is_waived, NO_CLAIM, list(map(manufacturer_key, names))).take(name_of_device)
