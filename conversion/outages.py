"""When a source of state changes was down. Its states are not carried through that time.

A silence is an outage if the days around it were heard from in many of the same hours of the day. So a fleet that is
quiet every night is never down at night, and the fewer the devices, the longer a silence has to be.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import Array, distinct_values, to_numpy
from quarterhour.schemas.clock import HOUR

NOBODY, SEVERAL = 0, 1  # any other value stands for one device
MOST_DEVICES = 64  # more are not told apart
LEAST_FOR_A_CROWD = 5  # devices. In such a fleet, one that goes on alone, or whose clock runs ahead, speaks for nobody
NEARBY_DAYS = 7
LEAST_HOURS = 8  # with fewer, a source has no rate of records yet, and only a stray device can be told from the rest


@dataclass(frozen=True)
class HourlyActivity:
    """Who sent a record in each hour from `first_hour` on. Devices are known by a hash of their ids."""

    first_hour: int = 0
    who: Array = field(default_factory=lambda: np.zeros(0, np.uint32))
    devices: tuple[int, ...] = ()

    @classmethod
    def of(cls, device: Array, start: Array) -> HourlyActivity:
        """`device` comes from `hash_ids`."""
        hour = start // HOUR
        first = int(hour.min())
        who = np.zeros(int(hour.max()) - first + 1, np.uint32)
        who[hour - first] = device
        who[(hour - first)[who[hour - first] != device]] = SEVERAL
        return cls(first, who, tuple(np.sort(to_numpy(pc.unique(device)))[:MOST_DEVICES].tolist()))

    @classmethod
    def join(cls, parts: Sequence[HourlyActivity]) -> HourlyActivity:
        if not (parts := [part for part in parts if len(part.who)]):
            return cls()
        first = min(part.first_hour for part in parts)
        who = np.zeros(max(part.first_hour + len(part.who) for part in parts) - first, np.uint32)
        for part in parts:
            known = who[part.first_hour - first :][: len(part.who)]
            is_other = (known != NOBODY) & (part.who != NOBODY) & (known != part.who)
            known[:] = np.where(is_other, SEVERAL, np.maximum(known, part.who))
        return cls(first, who, tuple(sorted({one for part in parts for one in part.devices})[:MOST_DEVICES]))

    def pack(self) -> str:
        numbers = np.concatenate([[self.first_hour, len(self.devices), *self.devices], self.who]).astype("<u4")
        return base64.b64encode(zlib.compress(numbers.tobytes())).decode() if len(self.who) else ""

    @classmethod
    def unpack(cls, text: str) -> HourlyActivity:
        numbers = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<u4")
        end = 2 + int(numbers[1])
        return cls(int(numbers[0]), numbers[end:], tuple(numbers[2:end].tolist()))


def hash_ids(records: pa.Table) -> Array:
    ids, index = distinct_values(records["device_id"])
    return np.array([zlib.crc32((one or "").encode()) | 2 for one in ids.to_pylist()], np.uint32).take(index)


def find_outages(heard: HourlyActivity, horizon: int) -> list[int]:
    """When each outage before `horizon` began."""
    if (devices := len(heard.devices)) < 2:
        return []
    who = np.pad(heard.who, (0, max(0, horizon // HOUR - heard.first_hour - len(heard.who))))
    heard_hours = who[who != NOBODY]
    if len(heard_hours) < LEAST_HOURS and (devices < 3 or (heard_hours == SEVERAL).all()):
        return []
    signs = [who != NOBODY, *([who == SEVERAL] if devices >= LEAST_FOR_A_CROWD else [])]
    hours = {hour for is_heard in signs for hour in _silences(is_heard, least_missed=4 + 30 / devices)}
    return [(heard.first_hour + hour) * HOUR for hour in sorted(hours)]


def _silences(is_heard: Array, least_missed: float) -> Iterator[int]:
    """The first hour of each silence that covers `least_missed` hours in which the source is usually heard."""
    heard, hour = np.flatnonzero(is_heard), np.arange(len(is_heard))
    active_days = np.unique(heard // 24)
    starts, ends = heard + 1, np.append(heard[1:], len(is_heard))[: len(heard)]
    is_long = ends - starts >= least_missed
    for start, end in zip(starts[is_long].tolist(), ends[is_long].tolist(), strict=True):
        place = int(np.searchsorted(active_days, (start - 1) // 24, "right"))
        nearby = np.isin(hour // 24, active_days[max(0, place - NEARBY_DAYS) : place + NEARBY_DAYS])
        witnesses = hour[nearby & ((hour < start) | (hour >= end))]
        times_heard, times_seen = (np.bincount(witnesses % 24, weight, 24) for weight in (is_heard[witnesses], None))
        unseen_rate = times_heard.sum() / (times_seen.sum() + 24)  # the less is known, the less is claimed
        rate = np.where(times_seen > 0, times_heard / np.maximum(times_seen, 1), unseen_rate)
        if rate[hour[start:end] % 24].sum() >= least_missed:
            yield start
