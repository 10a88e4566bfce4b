"""Tell when one device id stands for devices of two manufacturers."""

from __future__ import annotations

from collections import Counter
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.conversion.feed import Feed
from quarterhour.schemas.arrays import Array, as_one_array, distinct_rows, distinct_values, is_among, to_numpy
from quarterhour.schemas.clock import Window
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName, manufacturer_key


def has_two_makers(records: pa.Table, ids: pa.ChunkedArray, window: Window) -> Array:
    """Which devices' own rows name more than one manufacturer."""
    makers = as_one_array(records["manufacturer"]) if "manufacturer" in records.column_names else None
    if makers is None or len(makers.dictionary) < 2:
        return np.zeros(len(ids), bool)
    start = to_numpy(records["start"])
    pairs, _ = distinct_rows(
        records.filter((start >= window.start) & (start < window.end)), ["device_id", "manufacturer"]
    )
    claims = {(one["device_id"], manufacturer_key(one["manufacturer"])) for one in pairs.drop_null().to_pylist()}
    shared = [device for device, number in Counter(device for device, _ in claims).items() if number > 1]
    return is_among(ids, pa.array(shared, pa.string()))


def claimed_makers(devices: pa.Table, program: Program, day: date) -> Array:
    """Whom the rows or their source name, whatever the enrollment says. Blank where a waiver says not to mind."""
    feed = Feed.of(program.source(devices["source"][0].as_py()))
    names, index = distinct_values(devices["stated_manufacturer"])
    makers = [name or feed.manufacturer or "" for name in names.to_pylist()]
    waived = [any(w.covers(CheckName.ID_COLLISION, maker, feed.name, day) for w in program.waivers) for maker in makers]
    return np.where(waived, "", list(map(manufacturer_key, makers))).take(index)
