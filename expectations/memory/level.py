"""`scale_change`: the day's level, against what each witness makes of the fleet's own passed days."""

from __future__ import annotations

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from quarterhour.expectations.memory.case import LEAST_DAYS, Case, Comparison, Sign, Witness
from quarterhour.expectations.memory.fleet import column_means
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.vocabulary import CheckName, DeviceType

LEAST_HOURS = 12
NEAREST_DAYS = 12  # by the witness's measure
LEAST_SHARE = 0.06  # of the time, between what is observed and expected
MEMORY_OF_WALLS = 0.2
OWN_CHANGE = 1.3  # a smaller one is no change in the fleet's own history
IDLE_SHARE = 0.05  # of the time. Below it, cooling is too slight to have a scale
_CAUSES = {
    1 / 1000: "kWh or kW where Wh or W is meant",
    1 / 60: "hours for minutes, or minutes for seconds",
    1 / 15: "fractions for minutes",
    1 / 9: "percent for seconds",
    1 / 4: "kWh for kW",
    4: "kW for kWh",
    1000: "Wh for kWh",
}


class Forecast(NamedTuple):
    level: float
    doubt: float  # how far from it a good day may lie


def scale_change(case: Case) -> Sign | None:
    standing = case.own.standing.get(CheckName.SCALE_CHANGE)
    return _by_history(case, standing) or _by_physics(case, standing)


def _by_history(case: Case, standing: float | None) -> Sign | None:
    if not (comparison := case.comparison):
        return None
    curves = comparison.curves
    hours = ~np.isnan(comparison.today) & ~np.isnan(column_means(curves))
    if hours.sum() < LEAST_HOURS:
        return _presumed(standing)
    level, levels = float(comparison.today[hours].mean()), curves[:, hours].mean(axis=1)
    is_alike = comparison.of_kind(case.fleet.day) & ~np.isnan(levels)
    is_used = is_alike if is_alike.sum() > LEAST_DAYS else ~np.isnan(levels)
    usual = float(np.median(levels[is_alike if is_alike.any() else is_used][-8:]))
    threshold = math.log(case.limits.scale_change_ratio)
    forecasts = [f for w in case.witnesses if (f := _forecast(case, w, hours, np.where(is_used, levels, np.nan)))]
    expected = float(np.median([forecast.level for forecast in forecasts])) if forecasts else usual
    floor = IDLE_SHARE if case.fleet.is_rated else 0.1 * float(np.nanmax(np.abs(levels)))
    if max(level, expected) <= floor or min(level, float(np.nanmin(levels))) < 0:  # exports have no ratio either
        return _presumed(standing)
    size = math.log(max(level, 1e-9) / max(expected, floor / 2))
    # A witness explains the day, speaks against it, or has too much doubt to do either.
    explaining = sum(_apart(level, one.level) < 0.8 * threshold or (level - one.level) * size < 0 for one in forecasts)
    doubts = sorted(
        abs(level - one.level) / one.doubt
        for one in forecasts
        if _apart(level, one.level) >= 0.8 * threshold and (level - one.level) * size > 0
    )
    against = sum(times > (0.75 if len(doubts) > 1 and not explaining else 1) for times in doubts)
    has_moved = _apart(level, usual) >= math.log(OWN_CHANGE) and (level - usual) * size > 0
    # One peer may itself be wrong, so a fleet that is as usual takes two witnesses, or the weather beyond all doubt.
    is_by_weather = against == 1 and doubts[-1] > 1.3 and all(one.name != "peer" for one in case.witnesses)
    is_sure = against > explaining if has_moved else not explaining and (against > 1 or is_by_weather)
    is_sure &= comparison.devices >= case.limits.fleet_devices and not _may_be_other_kind(case, comparison, size)
    if case.fleet.is_rated:  # little is known of a fleet that has hardly run, or of a day on which it hardly would
        is_sure &= abs(level - expected) >= LEAST_SHARE and (size < 0 or level > 0.9 or (levels > floor).sum() > 4)
    is_presumed = not is_sure
    if standing and size * standing > 0 and abs(size) >= min(abs(standing) / 2, threshold):
        size, is_sure = math.copysign(max(abs(size), threshold), size), True
    elif not is_sure:
        is_outside = not np.nanmin(levels) / OWN_CHANGE <= level <= np.nanmax(levels) * OWN_CHANGE
        if not (has_moved and not explaining and (against or not forecasts) and is_outside) or _may_be_other_kind(
            case, comparison, size
        ):
            return Sign(0, False, "")
    shape = column_means(curves[is_used][-8:])
    ratio = level / max(expected, floor / 2)
    return Sign(
        strength=abs(size) / threshold,
        is_sure=is_sure,
        detail=f"the level is {ratio:.3g} times what {_basis(case)} would suggest. {_cause(case, ratio)}",
        size=size,
        is_presumed=is_presumed and is_sure,
        evidence=case.evidence(shape * expected / max(float(shape[hours].mean()), 1e-9), comparison.today),
    )


def _forecast(case: Case, witness: Witness, hours: Array, levels: Array) -> Forecast | None:
    """A line through the days on which the witness was most as it is today. Beyond those days it claims little."""
    hours = hours & ~np.isnan(witness.today) & ~np.isnan(column_means(witness.earlier))
    if hours.sum() < LEAST_HOURS:
        return None
    today, measures = witness.today[hours].mean(), witness.earlier[:, hours].mean(axis=1)
    if witness.name != "peer" and case.comparison:  # walls keep some of the day before
        days = [*(fleet.day for fleet in case.comparison.days), case.fleet.day]
        before = np.array([case.mean_outdoor_f(day - timedelta(days=1), witness.name != "weather") for day in days])
        both = np.append(measures, today)
        *earlier, today = both + MEMORY_OF_WALLS * np.nan_to_num(before - both)
        measures = np.array(earlier)
    known = np.flatnonzero(~np.isnan(measures + levels))
    if len(known) < LEAST_DAYS:
        return None
    nearest = known[np.argsort(np.abs(measures[known] - today), kind="stable")[:NEAREST_DAYS]]
    x, y, n = measures[nearest] - measures[nearest].mean(), levels[nearest], len(nearest)
    distance, typical, cools = today - measures[nearest].mean(), float(y.mean()), case.fleet.device_type.cools
    if witness.name == "peer":
        scale = max(abs(float(measures[nearest].mean())), 1e-9)
        steepest = 1.0 if case.fleet.is_rated and scale < 0.1 else 0.8 * abs(typical) / scale
        slight = 0.03 * scale
    else:
        steepest = 0.03 if case.fleet.is_rated else abs(typical) * (0.12 if cools else 0.02)  # for each degree
        slight = 1.0
    spread = x @ x + slight**2  # days that hardly differ say nothing of a slope
    slope = x @ y / spread
    level, residual = typical + slope * distance, y - typical - slope * x
    error = math.sqrt(residual @ residual / (n - 2) * (1 + 1 / n + distance**2 / spread))
    beyond = max(0, distance - x.max(), x.min() - distance)
    doubt = (2.5 + 7 / (n - 2)) * error + steepest * beyond + 0.1 * abs(level) + 0.1 * abs(slope * distance)
    doubt += 0.02 if case.fleet.is_rated else 1e-9  # cooling bends where it begins, and a line does not
    return Forecast(float(np.clip(level, 0, 1 if case.fleet.is_rated else None)), float(doubt))


def _may_be_other_kind(case: Case, comparison: Comparison, size: float) -> bool:
    """Whether shops could explain the day: it is of a kind not seen yet, or like the other kind, as holidays are."""
    day, is_alike = case.fleet.day, comparison.of_kind(case.fleet.day)
    if not comparison.knows_kind(day):
        return size < 0 or not is_weekend(day) or not is_alike.any()
    if is_alike.all():
        return False
    alike, other = (column_means(comparison.curves[days]) for days in (is_alike, ~is_alike))
    hours = ~np.isnan(comparison.today + alike + other)
    today, alike, other = comparison.today[hours], alike[hours], other[hours]
    scaled = alike * today.sum() / max(alike.sum(), 1e-9)
    return bool(np.abs(today - other).sum() < np.abs(today - scaled).sum() / 2)


def _by_physics(case: Case, standing: float | None) -> Sign | None:
    """With no history: no unit runs for over a minute in fifteen, all run always, or peers are far apart."""
    fleet, peers = case.fleet, [peer for peer in case.peers if peer.is_rated == case.fleet.is_rated]
    if not case.is_fleet or np.isnan(fleet.curve).sum() > 24 - LEAST_HOURS or not fleet.has_run.any():
        return _presumed(standing)
    level, theirs = float(np.nanmean(fleet.curve)), [column_means(np.array([p.curve for p in peers]))] if peers else []
    evidence = case.evidence(theirs[0] if theirs else np.full(24, np.nan))
    ratios = [level / peer_level for peer in peers if (peer_level := float(np.nanmean(peer.curve))) > 0]
    if fleet.is_rated:
        peaks = case.column("max_kw") / case.column("rated_kw")
        at_most = np.isclose(peaks, peaks.max(), rtol=1e-3).sum()
        is_hot = case.maker["max_outdoor_f"] >= case.limits.zero_runtime_outdoor_f
        is_capped = at_most >= 3 and any(
            math.isclose(peaks.max(), top, rel_tol=1e-3) for top in (1 / 60, 1 / 15, 1 / 9)
        )
        is_slight = peaks.max() <= 1 / 15 + 1e-6 and np.nanmean(fleet.running) >= 0.2
        if is_capped or (is_slight and (is_hot or standing or max(ratios, default=1) < 0.2)):
            detail = f"no unit ever ran for more than {peaks.max():.1%} of an interval. {_cause(case, peaks.max())}"
            return Sign(2, True, detail, math.log(peaks.max()), evidence=evidence)
        is_cool = np.nanmin(np.append(case.outdoor_f(case.fleets, True), np.inf)) < 75
        if np.nanmin(fleet.curve) > 0.97 and not case.maker["no_ambient_intervals"]:
            is_sure = bool(standing or is_cool or min(ratios, default=1) > 1.5)
            return Sign(
                2, is_sure, f"every unit ran all day and night. {_cause(case, 2)}", math.log(2), evidence=evidence
            )
    elif fleet.device_type is DeviceType.HPWH and ratios:
        ratio = min(ratios, key=lambda ratio: abs(math.log(max(ratio, 1e-9))))
        size = math.log(max(ratio, 1e-9))
        is_sure = bool(standing) or (abs(size) >= math.log(10) and 0.01 < level / max(ratio, 1e-9) < 1)
        if abs(size) >= math.log(3.5) and (is_sure or len(ratios) > 1):
            return Sign(
                2, is_sure, f"the level is {ratio:.3g} times its peers'. {_cause(case, ratio)}", size, evidence=evidence
            )
    return None


def _presumed(standing: float | None) -> Sign | None:
    detail = "it was wrong on the day before, and this day has too little load or data to show that it is mended"
    return Sign(1, True, detail, standing, is_presumed=True) if standing else None


def _apart(one: float, other: float) -> float:
    return abs(math.log(max(one, 1e-9) / max(other, 1e-9)))


def _basis(case: Case) -> str:
    names = {"peer": "the other manufacturers", "weather": "the weather", "own thermometer": "the weather"}
    return " and ".join(["its own history", *sorted({names[witness.name] for witness in case.witnesses})])


def _cause(case: Case, ratio: float) -> str:
    if case.fleet.is_rated and np.nanmin(case.fleet.curve) > 0.97:
        return "The values may say that a unit is switched on, and not that it is running"
    nearest = min(_CAUSES, key=lambda factor: _apart(ratio, factor))
    return (
        f"This looks like {_CAUSES[nearest]}"
        if _apart(ratio, nearest) < 0.26
        else "A unit or a formula may have changed"
    )
