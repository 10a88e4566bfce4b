"""The conversion done the slow and obvious way: visit every moment, and ask what the device was drawing.

A record is a dict with `device`, `time` (epoch seconds) and `file`. A row also has `seconds` and a `value`, a register
reading has `seconds` of 0 and a `value`, and a state change has a `state`. Within a file, records are in the order
in which they were written. A walk visits every `step` seconds, so `step` must divide all times and lengths.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

MESSAGES = 3  # the number of the "file" that stands for MQTT messages, which come after every real file


@dataclass
class Interval:
    seconds: int = 0  # observed
    kwh: float = 0
    flags: set = field(default_factory=set)  # of "restated", "conflicting" and "repeated"


@dataclass
class Walk:
    intervals: dict  # by device and interval start
    outcomes: list | None = None  # of the records that are not blank, by device, time, file and place in the file


@dataclass(eq=False)
class _Record:
    device: str
    time: int
    file: int
    seconds: int
    value: float
    place: int
    outcome: str = "used"
    flags: set = field(default_factory=set)


@dataclass
class _Claim:
    """A record's statement of what the device drew from the record's time until `end`."""

    record: _Record
    end: int
    kw: float
    flags: set


def walk_rows(records, kw_of, step=1):
    """Rows and register readings. `kw_of(value, seconds)` is the power that a row stands for."""
    known = [_Record(**record, place=n) for n, record in enumerate(_in_order(records)) if record["value"] is not None]
    claims = list(_claims(_without_repeats(known), kw_of))
    claims_by_moment = defaultdict(list)
    for claim in sorted(claims, key=lambda claim: (claim.record.file, claim.record.time, claim.record.place)):
        for moment in range(claim.record.time, claim.end, step):
            claims_by_moment[claim.record.device, moment].append(claim)

    for claim in claims:
        claim.record.outcome = "superseded"  # until it wins a moment
    drawing = {}
    for key, (*losers, winner) in claims_by_moment.items():
        winner.record.outcome = "used"
        drawing[key] = winner.kw, winner.flags.union(*(_overlap_flags(loser.record, winner.record) for loser in losers))
    by_time = sorted(known, key=lambda record: (record.device, record.time))
    return Walk(_sum(drawing, step), [record.outcome for record in by_time])


def _without_repeats(records):
    """The last record of each device, time and length. The others get their outcomes, and leave their flags on it."""
    groups = defaultdict(list)
    for record in records:
        group = groups[record.device, record.time, record.seconds]
        if any(earlier.file == MESSAGES and earlier.value == record.value for earlier in group):
            record.outcome = "duplicate"  # a redelivery
        else:
            group.append(record)
    for *earlier_records, last in groups.values():
        for earlier in earlier_records:
            last.flags.add("repeated")
            earlier.outcome = "duplicate" if earlier.value == last.value else "superseded"
            if earlier.value != last.value:
                last.flags.add("conflicting" if earlier.file == last.file != MESSAGES else "restated")
        yield last


def _claims(records, kw_of):
    readings = []
    for record in records:
        if record.seconds:
            yield _Claim(record, record.time + record.seconds, kw_of(record.value, record.seconds), record.flags)
        else:
            readings.append(record)
    for before, after in pairwise(sorted(readings, key=lambda record: (record.device, record.time))):
        if before.device == after.device:
            kw = (after.value - before.value) * 3600 / (after.time - before.time)
            yield _Claim(before, after.time, kw, before.flags | after.flags)


def _overlap_flags(loser, winner):
    if loser.file != winner.file:
        return {"restated"}
    if loser.time != winner.time:
        return set()
    return {"restated"} if loser.file == MESSAGES else {"conflicting", "repeated"}


def walk_states(records, rated_kw, hold_on, hold_off, step=1):
    """State changes. A state lasts for `hold_on` or `hold_off` seconds at most. Flags and outcomes are not walked."""
    changes = defaultdict(dict)
    for record in _in_order(records):
        if record["state"]:
            changes[record["device"], record["time"]].update(record["state"])
    drawing, moments = {}, [time for _, time in changes] or [0]
    for device in {device for device, _ in changes}:
        state, changed_at = {}, None
        for moment in range(min(moments), max(moments), step):
            if (device, moment) in changes:
                state, changed_at = state | changes[device, moment], moment
            if "power" not in state or state.get("online") == "false":
                continue
            if moment - changed_at < (hold_on if state["power"] == "on" else hold_off):
                drawing[device, moment] = rated_kw if _draws(state) else 0, set()
    return Walk(_sum(drawing, step))


def _draws(state):
    if state["power"] == "off":
        return False
    if "action" in state:
        return state["action"] != "idle"
    if state.get("mode") == "fan":
        return False
    if "ambient_temp_f" not in state or "target_temp_f" not in state:
        return True
    if state.get("mode") == "heat":
        return state["ambient_temp_f"] < state["target_temp_f"]
    return state["ambient_temp_f"] > state["target_temp_f"]


def _in_order(records):
    return sorted(records, key=lambda record: record["file"])


def _sum(drawing, step):
    intervals = defaultdict(Interval)
    for (device, moment), (kw, flags) in drawing.items():
        interval = intervals[device, moment // 900 * 900]
        interval.seconds += step
        interval.kwh += kw * step / 3600
        interval.flags |= flags
    return dict(intervals)
