"""Find the outages of a source of state changes. No state is carried through an outage.

A silence is an outage if, on the days around it, the source sent records in many of the same hours of the day. So a
fleet that is quiet every night has no outage at night. The fewer the devices, the longer a silence has to be.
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
from quarterhour.schemas.clock import HOUR, HOURS_PER_DAY

# An hour's sender is one of these two codes, or else the hash of the only device that sent a record in that hour.
NOBODY, SEVERAL = 0, 1
_HASH_BIT = 2  # this bit is set in every hash, so that no hash equals one of the two codes
MOST_DEVICES = 64  # a larger fleet is counted as having this many devices

# An outage covers at least BASE + EXTRA / devices usually active hours: 19 hours for two devices, and 7 for ten.
BASE_MISSED_HOURS = 4
EXTRA_MISSED_DEVICE_HOURS = 30
NEARBY_DAYS = 7  # the active days on each side of a silence that show in which hours the source is usually active
# In a fleet of this size, a device that goes on alone, or whose clock runs ahead, does not show that the source is up.
LEAST_DEVICES_TO_IGNORE_ONE = 5
# With fewer active hours, a source has no usual pattern yet. All that can be found is one device apart from the rest.
LEAST_ACTIVE_HOURS = 8
LEAST_DEVICES_TO_FIND_A_STRAY = 3

_PACKED_TYPE = "<u4"
_PACKED_HEADER_LENGTH = 2  # the first hour, and the number of devices


@dataclass(frozen=True)
class HourlyActivity:
    """Which devices of a source sent records in each hour. Devices are known by the hashes of `hash_ids`."""

    first_hour: int = 0  # in hours since 1970
    sender: Array = field(default_factory=lambda: np.zeros(0, np.uint32))  # of each hour from `first_hour` on
    device_hashes: tuple[int, ...] = ()  # sorted, and no more than `MOST_DEVICES`

    @classmethod
    def of(cls, device: Array, start: Array) -> HourlyActivity:
        """The activity of one or more records. `device` comes from `hash_ids`, and `start` is in milliseconds."""
        first_hour = int(start.min()) // HOUR
        hour = start // HOUR - first_hour
        sender = np.zeros(int(hour.max()) + 1, np.uint32)
        sender[hour] = device
        has_other_sender = sender[hour] != device
        sender[hour[has_other_sender]] = SEVERAL
        return cls(first_hour, sender, tuple(np.sort(to_numpy(pc.unique(device)))[:MOST_DEVICES].tolist()))

    @classmethod
    def join(cls, parts: Sequence[HourlyActivity]) -> HourlyActivity:
        """The activity of all the parts' records together, such as the records of several files."""
        if not (parts := [part for part in parts if len(part.sender)]):
            return cls()
        first_hour = min(part.first_hour for part in parts)
        end_hour = max(part.first_hour + len(part.sender) for part in parts)
        sender = np.zeros(end_hour - first_hour, np.uint32)
        for part in parts:
            so_far = sender[part.first_hour - first_hour :][: len(part.sender)]
            has_two_senders = (so_far != NOBODY) & (part.sender != NOBODY) & (so_far != part.sender)
            so_far[:] = np.where(has_two_senders, SEVERAL, np.maximum(so_far, part.sender))
        device_hashes = sorted({device for part in parts for device in part.device_hashes})
        return cls(first_hour, sender, tuple(device_hashes[:MOST_DEVICES]))

    def pack(self) -> str:
        """The activity as text, which is empty if there is no activity. Manifests store this form: do not change it."""
        if not len(self.sender):
            return ""
        numbers = np.concatenate([[self.first_hour, len(self.device_hashes), *self.device_hashes], self.sender])
        return base64.b64encode(zlib.compress(numbers.astype(_PACKED_TYPE).tobytes())).decode()

    @classmethod
    def unpack(cls, text: str) -> HourlyActivity:
        """Read the text that `pack` gave, which must not be empty."""
        numbers = np.frombuffer(zlib.decompress(base64.b64decode(text)), _PACKED_TYPE)
        first_hour, device_count = numbers[:_PACKED_HEADER_LENGTH].tolist()
        body = numbers[_PACKED_HEADER_LENGTH:]
        return cls(first_hour, body[device_count:], tuple(body[:device_count].tolist()))


def hash_ids(records: pa.Table) -> Array:
    """A 32-bit hash of each record's device id."""
    ids, id_of_record = distinct_values(records["device_id"])
    hashes = [zlib.crc32((device_id or "").encode()) | _HASH_BIT for device_id in ids.to_pylist()]
    return np.array(hashes, np.uint32).take(id_of_record)


def find_outages(activity: HourlyActivity, horizon: int) -> list[int]:
    """The time at which each outage began. A silence that lasts until `horizon` counts too. Times are milliseconds."""
    devices = len(activity.device_hashes)
    if devices < 2:
        return []
    silent_hours_at_end = max(0, horizon // HOUR - activity.first_hour - len(activity.sender))
    sender = np.pad(activity.sender, (0, silent_hours_at_end))
    active_senders = sender[sender != NOBODY]
    may_have_a_stray = devices >= LEAST_DEVICES_TO_FIND_A_STRAY and (active_senders != SEVERAL).any()
    if len(active_senders) < LEAST_ACTIVE_HOURS and not may_have_a_stray:
        return []
    least_missed_hours = BASE_MISSED_HOURS + EXTRA_MISSED_DEVICE_HOURS / devices
    first_hours = set(_unusual_silences(sender != NOBODY, least_missed_hours))
    if devices >= LEAST_DEVICES_TO_IGNORE_ONE:
        first_hours.update(_unusual_silences(sender == SEVERAL, least_missed_hours))
    return [(activity.first_hour + hour) * HOUR for hour in sorted(first_hours)]


def _unusual_silences(is_active: Array, least_missed_hours: float) -> Iterator[int]:
    """The first hour of each silence in which at least `least_missed_hours` active hours were to be expected.

    Hours are positions in `is_active`, and a day is each run of 24 hours from its start.
    """
    hour, active_hours = np.arange(len(is_active)), np.flatnonzero(is_active)
    active_days = np.unique(active_hours // HOURS_PER_DAY)
    # A silence, which is mostly empty, follows each active hour.
    starts, ends = active_hours + 1, np.append(active_hours[1:], len(is_active))[: len(active_hours)]
    is_long = ends - starts >= least_missed_hours
    for start, end in zip(starts[is_long].tolist(), ends[is_long].tolist(), strict=True):
        days_before = int(np.searchsorted(active_days, (start - 1) // HOURS_PER_DAY, "right"))
        nearby_days = active_days[max(0, days_before - NEARBY_DAYS) : days_before + NEARBY_DAYS]
        is_comparable = np.isin(hour // HOURS_PER_DAY, nearby_days) & ((hour < start) | (hour >= end))
        chance_of_activity = _chance_of_activity(is_active, hour[is_comparable])
        if chance_of_activity[hour[start:end] % HOURS_PER_DAY].sum() >= least_missed_hours:
            yield start


def _chance_of_activity(is_active: Array, sample_hours: Array) -> Array:
    """For each of the 24 hours of a day, the share of its occurrences among `sample_hours` that were active."""
    hour_of_day = sample_hours % HOURS_PER_DAY
    times_active = np.bincount(hour_of_day, is_active[sample_hours], HOURS_PER_DAY)
    times_sampled = np.bincount(hour_of_day, minlength=HOURS_PER_DAY)
    # An hour that the sample lacks gets the overall share, with a silent day added so a small sample claims little.
    overall_share = times_active.sum() / (times_sampled.sum() + HOURS_PER_DAY)
    return np.where(times_sampled > 0, times_active / np.maximum(times_sampled, 1), overall_share)
