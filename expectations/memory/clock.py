"""`clock_shift`: how far the day's shape has moved, and whether anything else moved with it."""

from __future__ import annotations

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from quarterhour.expectations.memory.case import Case, Comparison, Sign, Witness
from quarterhour.expectations.memory.fleet import BLANK, column_means
from quarterhour.expectations.memory.level import IDLE_SHARE
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, day_window, to_wall
from quarterhour.schemas.findings import Evidence
from quarterhour.schemas.vocabulary import CheckName, DeviceType, count

LEAST_HOURS = 14
FIT = 0.75  # the correlation at which two shapes are the same
NEAREST_DAYS = 6
LEAST_SWING = 0.08  # of the mean load, for a day to have a shape
_LAGS = np.arange(-48, 48) / 4
_LATE, _EARLY = 19.5, 10  # cooling peaks between these hours


class Match(NamedTuple):
    lag: float  # hours by which a curve is later than a shape
    fit: float  # their correlation at that lag
    fit_in_place: float

    @property
    def has_moved(self) -> bool:
        is_close = self.fit >= FIT and 1 - self.fit_in_place >= 2.5 * (1 - self.fit)
        return is_close or (self.fit >= 0.55 and self.fit - self.fit_in_place >= 0.6)


def match(curve: Array, shape: Array) -> Match | None:
    """The best of all the shifts of `shape`, by quarter hours, around the clock."""
    hours, known = np.flatnonzero(~np.isnan(curve)), np.flatnonzero(~np.isnan(shape))
    if min(len(hours), len(known)) < LEAST_HOURS:
        return None
    shifted = np.interp(hours - _LAGS[:, None], known, shape[known], period=24)
    shifted, values = shifted - shifted.mean(axis=1, keepdims=True), curve[hours] - curve[hours].mean()
    norms = np.linalg.norm(shifted, axis=1) * np.linalg.norm(values)
    if not (norms > 1e-12).all():
        return None
    fits = shifted @ values / norms
    return Match(float(_LAGS[fits.argmax()]), float(fits.max()), float(fits[len(_LAGS) // 2]))


def clock_shift(case: Case) -> Sign | None:
    standing = case.own.standing.get(CheckName.CLOCK_SHIFT)
    sign = _by_thermometers(case) or (
        _by_history(case, case.comparison, standing) if case.comparison else _by_physics(case, standing)
    )
    if sign is None and standing:
        detail = "it was shifted on the day before, and this day has too little shape to show that it is mended"
        return Sign(1, True, detail, standing, is_presumed=True)
    return sign if sign and sign.strength else _early_shed(case)


_IN_PLACE = Sign(0, False, "")


def _by_thermometers(case: Case) -> Sign | None:
    """A fleet's thermometers keep its time. They show a shift against the others' far more sharply than loads do."""
    own, others = case.fleet.outdoor_f, case.outdoor_f(case.fleets, own=False)
    if not case.is_fleet or not (found := match(own, others)) or abs(found.lag) < case.limits.clock_shift_hours:
        return None
    before = case.outdoor_f(case.yesterday, own=False)
    late = np.interp(np.arange(24) - found.lag, np.arange(-24, 24), np.append(before, others), np.nan, np.nan)
    is_copy = max(found.fit, same.fit_in_place if (same := match(own, late)) else 0) >= 0.96 > found.fit_in_place + 0.1
    mine, theirs = (match(air, _peaking_at(15.5)) for air in (own, others))
    witnesses = sum(not np.isnan(fleet.outdoor_f).all() for fleet in case.fleets.values()) - 1
    # Of two that disagree, the one whose day is warmest in the afternoon is right.
    if not (is_copy and mine and theirs and (witnesses > 2 or abs(mine.lag) > abs(theirs.lag) + 1.5)):
        return None
    evidence = Evidence.of(case.fleet.day, "outdoor F", others, own)
    return Sign(
        abs(found.lag) / case.limits.clock_shift_hours, True, _in_words(case, found.lag), found.lag, evidence=evidence
    )


def _by_history(case: Case, comparison: Comparison, standing: float | None) -> Sign | None:
    """Cooling starts later on a mild day than on a hot one, so the shape is that of the days nearest in level."""
    is_alike, least = comparison.of_kind(case.fleet.day), case.limits.clock_shift_hours
    levels, level = column_means(comparison.curves.T), column_means(comparison.today[:, None])[0]
    days = np.flatnonzero((is_alike if is_alike.sum() >= 2 else True) & (levels > 0))
    used = days[np.argsort(np.abs(levels[days] - level), kind="stable")[:NEAREST_DAYS]]
    shape = column_means(comparison.curves[used])
    is_slight = case.fleet.is_rated and level < IDLE_SHARE
    if (
        len(used) < 2
        or is_slight
        or not _keeps_hours(comparison.curves[days])
        or not (found := match(comparison.today, shape))
    ):
        return None
    evidence = case.evidence(shape, comparison.today)
    votes = [vote for witness in case.witnesses if (vote := _testimony(case, witness, used, found)) is not None]
    if standing and found.fit >= 0.6 and _between(found.lag, standing) < abs(found.lag):
        is_confirmed = sum(votes) > 0 and abs(found.lag) >= least
        return Sign(2, True, _in_words(case, found.lag), standing, evidence=evidence, is_presumed=not is_confirmed)
    if standing and found.fit < 0.6:
        return None
    if abs(found.lag) < 0.75 or not found.has_moved or not comparison.knows_kind(case.fleet.day):
        return _IN_PLACE
    own = [abs(usual.lag) for day in used if (usual := match(comparison.curves[day], shape)) and usual.fit >= 0.6]
    scatter = float(np.quantile(own, 0.75)) if 2 * len(own) > len(used) else 12
    if abs(found.lag) < least:
        is_at_change = _offset(case, 0) != _offset(case, -7) and abs(found.lag) <= 1.5 and 2 * scatter < abs(found.lag)
        detail = f"{_in_words(case, found.lag, False)}, just after a clock change. It may ignore daylight saving time"
        return Sign(1, False, detail, evidence=evidence) if is_at_change else _IN_PLACE
    if sum(votes) < 0 or abs(found.lag) < scatter + 1.25:
        return _IN_PLACE
    is_sure = sum(votes) > 0 and comparison.devices >= case.limits.fleet_devices
    return Sign(max(1, abs(found.lag) / least), is_sure, _in_words(case, found.lag), found.lag, evidence=evidence)


def _keeps_hours(curves: Array) -> bool:
    """Whether some days share a shape. The noise on a flat load fits some shift of itself every few weeks."""
    shape, about_level = column_means(curves), curves - column_means(curves.T)[:, None]
    chance = np.nanstd(about_level - column_means(about_level)) / math.sqrt(len(curves) - 1)  # the mean's error
    return bool(np.nanstd(shape) >= 2 * chance) and _swings(shape)


def _swings(curve: Array) -> bool:
    return bool(np.nanstd(curve) >= LEAST_SWING * np.nanmean(np.abs(curve)))


def _testimony(case: Case, witness: Witness, used: Array, load: Match) -> int | None:
    """Above zero if it speaks against the fleet's times, and below if it explains the day's shape."""
    if not (found := match(witness.today, column_means(witness.earlier[used]))):
        return None
    is_ordinary = found.fit_in_place >= FIT and abs(found.lag) <= 1.25
    if witness.name == "peer":
        if _between(found.lag, load.lag) < 2 or (
            found.lag * load.lag > 0 and not is_ordinary and abs(found.lag) >= abs(load.lag) / 2
        ):
            return -1
        return 1 if found.fit >= 0.7 or (found.fit >= 0.6 and abs(found.lag) <= 1.25) else None
    is_carried_along = abs(found.lag) >= case.limits.clock_shift_hours and _between(found.lag, load.lag) <= 3
    if witness.name == "own thermometer" and is_carried_along and found.fit >= 0.93:
        return 1
    if not case.fleet.device_type.cools:
        return 1 if is_ordinary else None
    # Walls are slow to warm, so cooling comes late on a day that is warmer than the last.
    warming = column_means((witness.today - case.outdoor_f(case.yesterday, witness.name != "weather"))[:, None])[0]
    if not is_ordinary or not warming * math.copysign(1, load.lag) < 1.5:
        return -1 if found.lag * load.lag > 0 or is_ordinary else None
    return 1 if load.fit >= 0.93 and abs(load.lag) >= 3 and found.fit_in_place >= 0.95 else None


def _by_physics(case: Case, standing: float | None) -> Sign | None:
    """With no history: air conditioners and the air itself are at their warmest in the afternoon."""
    fleet = case.fleet
    curve = case.events.blanked(fleet.day, fleet.curve)
    if not (fleet.device_type.cools and case.is_fleet and np.isnan(case.column("heat_load_kw")).all()):
        return _IN_PLACE
    if not (peak := match(curve, _peaking_at(16))) or peak.fit < FIT or not _swings(curve):
        return None
    hour, air, others = (16 + peak.lag) % 24, fleet.outdoor_f, case.outdoor_f(case.fleets, own=False)
    shapes = [case.events.blanked(peer.day, peer.curve) for peer in case.peers if peer.device_type is fleet.device_type]
    evidence = case.evidence(column_means(np.array([*shapes, BLANK])))
    if _EARLY <= hour < _LATE:
        return _IN_PLACE
    lags = [found.lag for shape in shapes if (found := match(curve, shape)) and found.fit >= 0.9]
    own_air = match(air, _peaking_at(15))
    is_air_off = bool(own_air and own_air.fit >= 0.9 and abs(own_air.lag) >= 3 and np.isnan(others).all())
    is_apart = bool(lags) and len(lags) == len(shapes) and min(map(abs, lags)) >= 3
    is_cooling = fleet.device_type is DeviceType.THERMOSTAT and fleet.is_rated  # bedrooms have room units
    is_sure = bool(standing or is_air_off or (is_cooling and (is_apart or 1 <= hour < _EARLY - 2)))
    if not (is_sure or is_apart):
        return _IN_PLACE
    lag = float(np.median(lags)) if is_apart else peak.lag
    return Sign(
        2, is_sure, f"cooling peaks at {round(hour) % 24}:00, about {_in_words(case, lag)}", lag, evidence=evidence
    )


def _early_shed(case: Case) -> Sign | None:
    """Units that stop one row before the event have times that mark the rows' ends."""
    for event in case.events.slots(case.fleet.day) if case.is_fleet else ():
        if not 2 <= event.start < event.stop:
            continue
        around = slice(event.start - 2, event.start + 1)
        is_seen = case.slots("observed_slots")[:, around].all(axis=1)
        before, early, first = case.slots("running_slots")[is_seen, around].sum(axis=0)
        if before - early >= max(case.limits.fleet_devices, before / 2) and before - early > 4 * (early - first):
            detail = "the shed begins one row before the event. If times mark the rows' ends, set timestamp_marks"
            return Sign(1, False, detail)
    return None


def _between(lag: float, other: float) -> float:
    """Around the clock."""
    return abs((lag - other + 12) % 24 - 12)


def _peaking_at(hour: float) -> Array:
    wave: Array = np.cos((np.arange(24) + 0.5 - hour) / 24 * 2 * np.pi)
    return wave


def _offset(case: Case, days: int) -> float:
    """The zone's hours from UTC, at the end of a day."""
    end = day_window(case.fleet.day + timedelta(days=days), case.program.timezone).end
    return float(to_wall(np.array([end]), case.program.timezone)[0] - end) / HOUR


def _in_words(case: Case, lag: float, with_cause: bool = True) -> str:
    size, offset = f"{count(max(1, round(abs(lag))), 'hour')} {'late' if lag > 0 else 'early'}", _offset(case, 0)
    if not with_cause:
        return size
    if abs(lag + offset) <= 1:
        return f"{size}. These times look like UTC"
    return (
        f"{size}. These look like local times marked as UTC"
        if abs(lag - offset) <= 1
        else f"{size}. These times look like another zone's"
    )
