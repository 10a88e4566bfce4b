"""Zeros that should not be: of a whole fleet, of some hours, of an event, of some devices, or of one for a week."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from quarterhour.expectations.memory.case import LEAST_DAYS, Case, Sign, is_day_off
from quarterhour.expectations.memory.clock import match
from quarterhour.expectations.memory.fleet import BLANK, SAMPLE, Fleet, column_means
from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.schemas.arrays import Array, runs_of
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.clock import MOST_SLOTS
from quarterhour.schemas.vocabulary import CheckName, CustomerClass, DeviceType

DAYTIME = slice(40, 80)  # 10:00 to 20:00
WARM_ROOMS = 0.2  # of the fleet. Fewer are broken units or open windows
MILD_F = 70
BUSY = 0.3  # the share of a fleet that runs in an hour in which all of it cannot stop


def zero_runtime(case: Case) -> Sign | None:
    if not case.fleet.has_run.any():
        return _whole_day(case)
    return _some_devices(case) or _some_hours(case)


def _whole_day(case: Case) -> Sign:
    fleet, maker, limits = case.fleet, case.maker, case.limits
    observed = case.slots("observed_slots").sum(axis=0) > 0
    rooms = maker["rooms_beyond_setpoint"] / len(fleet.ids)
    is_mild = maker["max_outdoor_f"] < MILD_F or maker["peer_running_share"] < 0.2
    if fleet.device_type.cools:
        is_hot = maker["max_outdoor_f"] >= limits.zero_runtime_outdoor_f
        is_expected = observed[DAYTIME].sum() >= 8 and (
            is_hot or maker["peer_running_share"] >= limits.zero_runtime_peer_share
        )
        if not is_expected and observed[DAYTIME].all() and case.is_fleet and (days := _alike(case)):
            votes = _should_have_run(case, days, np.arange(12, 20))
            is_expected = 2 * sum(votes) > len(votes)
    else:
        has_history = fleet.device_type is DeviceType.HPWH or any(day.has_run.any() for day in case.passed)
        is_expected = observed.sum() >= 40 and (
            has_history or maker["peer_running_share"] >= limits.zero_runtime_peer_share
        )
    reasons = {
        "rooms stayed beyond their setpoints": rooms >= (0.5 if is_mild else WARM_ROOMS),
        "it was a day on which some should have run": is_expected and len(fleet.ids) >= limits.zero_runtime_devices,
    }
    if is_closed := _is_closed(case):
        reasons = {}
    if CheckName.ZERO_RUNTIME in case.own.standing and (not is_mild or observed[DAYTIME].sum() < 8):
        reasons["nothing has run since the last day that was held"] = True
    reason = next((words for words, holds in reasons.items() if holds), None)
    usual = (
        column_means(case.comparison.curves)
        if case.comparison
        else column_means(np.array([*(p.curve for p in case.peers), fleet.curve * np.nan]))
    )
    if reason:
        return Sign(2, True, f"all of them showed zero, though {reason}", 1, evidence=case.evidence(usual))
    is_news = not is_closed and (observed.sum() >= 8 and (observed[DAYTIME].any() or observed.sum() >= 40))
    return Sign(
        float(is_news),
        False,
        "all of them showed zero, with no sign that any should have run",
        evidence=case.evidence(usual),
    )


def _is_closed(case: Case) -> bool:
    """Whether these are shops on a day off. Until such a day has been seen, idle nights or their class tell shops."""
    fleet = case.fleet
    if not is_day_off(fleet.day):
        same = [day for day in case.passed if day.day.weekday() == fleet.day.weekday()]
        return (
            len(same) > 1 and not any(day.has_run.any() for day in same) and any(d.has_run.any() for d in case.passed)
        )
    same = [day for day in case.passed if is_weekend(fleet.day) and day.day.weekday() == fleet.day.weekday()]
    if any(day.has_run.mean() > 0.5 for day in same):
        return False
    if (case.column("customer_class") == CustomerClass.SMALL_BUSINESS).mean() > 0.5:
        return True
    usual = column_means(np.array([*(day.running for day in case.passed if not is_day_off(day.day)), BLANK]))
    return bool(np.nansum(usual[[21, 22, 23, 0]]) / 4 < 0.1 * np.nansum(usual[11:16]) / 5)


def _alike(case: Case) -> list[Fleet]:
    """The passed days of today's kind. Shops may keep other hours on each day of the weekend."""
    day = case.fleet.day
    if is_day_off(day):
        return [one for one in case.passed if is_weekend(day) and one.day.weekday() == day.weekday()]
    days = [one for one in case.passed if not is_day_off(one.day)][-8:]
    return days if len(days) >= LEAST_DAYS else []


def _some_devices(case: Case) -> Sign | None:
    """Devices that always run are at zero, while the others run as usual. Cool weather would have slowed those too."""
    fleet, limits = case.fleet, case.limits
    is_zero = ~fleet.has_run & ~case.is_out
    if is_zero.sum() < limits.zero_runtime_devices:
        return None
    is_zero &= case.column("intervals") >= 80  # a unit that rests until the evening is no fault at noon
    is_still = np.isin(fleet.ids, np.array(case.own.zeroed, np.uint64)) & (fleet.has_run.mean() > 0.1) & ~fleet.has_run
    days, seen, ran = _alike(case), *np.zeros((2, len(fleet.ids)))
    usual = np.zeros(len(fleet.loads))
    for day in days:
        is_there, place = case.good_on(day)
        if day.has_run.mean() >= 0.3:
            seen, ran = seen + is_there, ran + (is_there & day.has_run[place])
            sampled, among = day.find(fleet.ids[:SAMPLE], SAMPLE)
            usual += (sampled & is_there[:SAMPLE]) * day.loads.mean(axis=1)[among]
    is_regular = (seen >= min(len(days), LEAST_DAYS)) & (2 * ran > seen) & ~case.is_out
    strength = _excess_of_zeros(
        case, days, is_regular, is_zero, 1 - ran / np.maximum(seen, 1), usual / np.maximum(ran[:SAMPLE], 1)
    )
    if strength < 1 and is_still.sum() < limits.zero_runtime_devices:
        return None
    devices = is_still | (is_zero & (ran > 0) & (strength >= 1))
    detail = (
        f"{devices.mean():.0%} of the fleet showed zero all day, though those devices used to run and the others did"
    )
    expected = column_means(np.array([*(day.curve for day in days), fleet.curve * np.nan]))
    return Sign(max(strength, 1), True, detail, devices=devices, evidence=case.evidence(expected))


def _excess_of_zeros(
    case: Case, days: Sequence[Fleet], is_regular: Array, is_zero: Array, rests: Array, usual: Array
) -> float:
    """Against what chance allows. Each device `rests` on a share of its days, and else runs as `usual`."""
    fleet, limits = case.fleet, case.limits
    going = (is_regular & fleet.has_run)[:SAMPLE]
    if going.sum() < 3 or usual[going].sum() <= 0:
        return 0
    chance = max(
        rests[is_regular].mean(), float(np.mean([1 - day.has_run.mean() for day in days])) * (len(days) < LEAST_DAYS)
    )
    if fleet.device_type.cools:
        pace = fleet.loads[going].mean(axis=1).sum() / usual[going].sum()
        votes = _should_have_run(case, days, np.arange(10, 20)) if chance > 0.05 else [True]  # people switch them on
        if pace < 0.45 or (chance > 0.05 and len(days) < LEAST_DAYS) or 2 * sum(votes) <= len(votes):
            return 0
        if pace < 0.8:  # the least used stop first, so count only those that used to outrun some that still run
            is_regular = is_regular.copy()
            is_regular[:SAMPLE] &= usual >= np.quantile(usual[going], 0.25)
    expected = 1.3 * chance * is_regular.sum()  # those that look regular were partly lucky
    allowed = max(
        limits.fleet_devices, limits.zero_runtime_share * is_regular.sum(), 3.5 * math.sqrt(expected * (1 - chance))
    )
    return float(((is_regular & is_zero).sum() - expected) / allowed)


def _silent_slots(case: Case) -> tuple[Array, Array]:
    """The quarter hours in which next to nothing ran, and the share of the devices that ran in each."""
    observed, running = (case.slots(name)[~case.is_out].sum(axis=0) for name in ("observed_slots", "running_slots"))
    share = running / np.maximum(observed, 1)
    return (observed >= case.limits.zero_runtime_devices) & (share <= 0.02), share


def _some_hours(case: Case) -> Sign | None:
    fleet, limits = case.fleet, case.limits
    if not (fleet.running <= 0.02).any() or not case.is_fleet or not (days := _alike(case)):
        return None
    is_silent, share = _silent_slots(case)
    for event in case.events.slots(fleet.day):
        is_silent[max(0, event.start - 1) : event.stop + 1] = False
    running = np.array([case.events.blanked(day.day, day.running) for day in days])
    usual, least = column_means(running), np.fmin.reduce(running)
    busy = BUSY if fleet.device_type.cools else 0.05  # the weather can stop every air conditioner, and nothing else
    held, is_sure, longest = np.zeros(MOST_SLOTS, bool), False, 0
    for first, end in runs_of(is_silent):
        hours = np.arange(-(-first // 4), min(end // 4, 24))
        hours = hours[(usual[hours] >= busy) & (least[hours] > 0.02 * fleet.device_type.cools)]
        if not len(hours) or (usual[hours] * len(fleet.ids)).sum() < 30 or end - first < 4 * limits.zero_runtime_hours:
            continue
        if end - first <= 24 and _has_rebound(case, range(first, end)):  # an event that is not listed
            continue
        edges = [share[max(0, first - 2) : first], share[end : end + 2]]
        abrupt = sum(bool(len(edge)) and edge.min() >= 0.5 for edge in edges)
        votes = _should_have_run(case, days, hours)
        is_certain = not fleet.device_type.cools or 2 * sum(votes) > len(votes) or (abrupt == 2 and not votes)
        if is_certain or (abrupt and not votes):
            held[first:end], is_sure, longest = True, is_sure or is_certain, max(longest, end - first)
    if not longest:
        return None
    shape = column_means(np.array([day.curve for day in days]))
    if (moved := match(fleet.curve, shape)) and moved.has_moved and moved.fit >= 0.9:
        return None  # the idle hours of the night have come by day, which is for `clock_shift` to tell
    detail, evidence = (
        f"all of them showed zero for {held.sum() / 4:g} hours in which they usually run",
        case.evidence(shape),
    )
    return Sign(longest / 4 / limits.zero_runtime_hours, is_sure, detail, slots=held, evidence=evidence)


def _should_have_run(case: Case, days: Sequence[Fleet], hours: Array) -> list[bool]:
    """For each witness, whether those hours were as busy or as warm as on a day on which the fleet ran well in them."""
    busy = [day for day in days if np.nan_to_num(day.running[hours]).mean() >= BUSY]
    then = [case.past.fleets(day.day) for day in busy]
    series = [(peer.curve, [one[peer.key].curve for one in then if peer.key in one], 0.8, 0.0) for peer in case.peers]
    for own in (False, True):
        if not np.isnan(air := case.outdoor_f(case.fleets, own))[hours].any():
            series.append((air, [case.outdoor_f(one, own) for one in then], 1, 1.0))
            break
    measures = [
        (now[hours].mean(), np.array([one[hours].mean() for one in earlier]), *margin)
        for now, earlier, *margin in series
    ]
    return [
        bool(now > 0 and now >= share * np.nanmin(earlier) - less)
        for now, earlier, share, less in measures
        if not np.isnan(now) and not np.isnan(earlier).all()
    ]


def _has_rebound(case: Case, slots: range) -> bool | None:
    """Whether the two hours after ran harder than the day would have had them. None if there is no telling yet."""
    curve, first, end = case.fleet.curve, slots.start // 4, -(-slots.stop // 4)
    after, before = np.arange(end, min(end + 2, 24)), np.arange(max(0, first - 4), max(1, first - 1))
    if np.isnan(curve[after]).all():
        return None
    expected = np.full(24, np.nan_to_num(column_means(curve[before, None])[0]))
    margin = 1.0
    if case.comparison and np.nansum((usual := column_means(case.comparison.curves))[before]) > 0:
        level, usual_level = np.nansum(curve[before]), np.nansum(usual[before])
        shifted = usual + (level - usual_level) / len(before)
        expected, margin = np.fmax(usual * level / usual_level, shifted) if case.fleet.device_type.cools else usual, 1.2
        expected = np.where(np.isnan(expected), level / len(before), expected)
    limit = np.minimum(margin * expected, 0.95) if case.fleet.is_rated else margin * expected
    return bool((curve[after] > limit[after]).any())


def implausible_shed(case: Case) -> Sign | None:
    """An event of pure zeros is real only if the rooms warmed, or the load came back harder."""
    fleet = case.fleet
    if not (events := case.events.slots(fleet.day)):
        return None
    (is_silent, share), held = _silent_slots(case), np.zeros(MOST_SLOTS, bool)
    observed = case.slots("observed_slots").sum(axis=0) > 0
    indoor = hourly_matrix(case.profile, "hourly_indoor_f")[fleet.rows].astype(np.float32)
    for event in events:
        slots = np.array(event, int)[observed[event]]
        was_busy = share[max(0, event.start - 8) : event.start].max(initial=0) >= BUSY
        if len(slots) < 4 or not is_silent[slots].all() or not was_busy:
            continue
        start = indoor[:, max(0, event.start // 4 - 1)]
        air = column_means(
            np.array([case.outdoor_f(case.fleets, own)[np.minimum(slots // 4, 23)] for own in (False, True)])
        )
        if fleet.device_type.cools and np.fmin.reduce(air) < np.fmin(column_means(start[:, None])[0] + 5, MILD_F + 12):
            continue  # the air is too cool to warm the rooms
        warming = column_means((indoor[:, slots[-1] // 4] - start)[:, None])[0]
        rebound = _has_rebound(case, event)
        has_evidence = not np.isnan(warming) or rebound is not None
        if fleet.device_type is DeviceType.METER or (
            has_evidence and not (warming >= case.limits.shed_warming_f or rebound)
        ):
            held[slots] = True
    if not held.any():
        return None
    # Water heaters can shed everything and show no sign of it but a rebound, which a small fleet hides.
    is_sure = case.is_fleet and fleet.device_type is not DeviceType.HPWH
    detail = f"all of them showed exactly zero for {held.sum() / 4:g} hours. Missing values may have been sent as zeros"
    expected = column_means(case.comparison.curves) if case.comparison else np.full(24, np.nan)
    return Sign(2, is_sure, detail, slots=held, evidence=case.evidence(expected))


def idle_devices(case: Case) -> dict[int, int]:
    """`FleetNotes.idle` after today."""
    fleet, idle = case.fleet, dict(case.own.idle)
    if idle:
        for one in np.intersect1d(fleet.ids[fleet.has_run], np.array(list(idle), np.uint64)).tolist():
            del idle[one]
    if fleet.has_run.all():
        return idle
    is_hot = case.maker["max_outdoor_f"] >= case.limits.zero_runtime_outdoor_f
    is_busy = np.isnan(case.maker["max_outdoor_f"]) and fleet.has_run.mean() >= 0.8
    should_run = bool(is_hot or is_busy or not fleet.device_type.cools) and bool(fleet.has_run.any())
    was_running = np.zeros(len(fleet.ids), bool)
    if case.own.seen_on > date.min and (last := case.past.fleets(case.own.seen_on).get(fleet.key)):
        is_there, place = last.find(fleet.ids)
        was_running = is_there & last.has_run[place]
    for one, ran in zip(fleet.ids[~fleet.has_run].tolist(), was_running[~fleet.has_run].tolist(), strict=True):
        if ran or one in idle:
            idle[one] = idle.get(one, 0) + should_run
    return idle


def dead_device(case: Case) -> Sign | None:
    days = case.limits.dead_device_days
    if max(case.own.idle.values(), default=0) < days - 1:
        return None
    dead = np.array([one for one, idle in idle_devices(case).items() if idle >= days], np.uint64)
    devices = np.isin(case.fleet.ids, dead) & ~case.is_out
    detail = f"they have shown zero on {days} or more days on which they should have run"
    return Sign(
        float(devices.any()), False, detail, devices=devices, evidence=case.evidence(case.fleet.curve, np.zeros(24))
    )
