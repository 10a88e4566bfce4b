"""When a fleet's day moves by some hours, decide whether today or the earlier days are on the right clock.

A feed can start in UTC and be mended later, and its good days must not be held for ever. Peers can tell which side is
right, and so can the sun: the air is warmest in the afternoon, and solar homes export around noon.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.statistics import mean
from quarterhour.expectations.rules.clock.lags import WARMEST_HOUR, fits_by_lag, position_of, wave_peaking_at
from quarterhour.expectations.rules.rule import Anomaly
from quarterhour.schemas.arrays import Array

# These were tuned on the gate's benchmark.
RIGHT_FIT = 0.8  # the correlation with a trusted shape that the right side has
CLEAR_MARGIN = 0.3  # by which the wrong side's correlation is lower
SOLAR_NOON_HOUR = 12.5
COOLING_PEAK_HOUR = 16.5


def is_today_right(curve: Array, trusted_shape: Array, lag: float) -> bool | None:
    """True if today fits a trusted shape as it is, False if it fits with the lag undone, and else None."""
    as_it_is, undone = fits_by_lag(curve, trusted_shape)[[position_of(0), position_of(lag)]]
    if max(as_it_is, undone) >= RIGHT_FIT and abs(as_it_is - undone) >= CLEAR_MARGIN:
        return bool(as_it_is > undone)
    return None


def as_fault_or_mended_clock(context: FleetContext, anomaly: Anomaly) -> Anomaly:
    """A proven move of a fleet's shape as it should be reported, once the right side has been looked for."""
    lag = float(anomaly.value)
    answers = [is_today_right(curve, shape, lag) for curve, shape in _trusted_shapes(context)]
    if not (answers := [answer for answer in answers if answer is not None]):
        question = "The data cannot show which are right, the new times or the earlier ones, so please confirm"
        return replace(anomaly, detail=f"{anomaly.detail}. {question}")
    if not all(answers):
        return anomaly
    last_day = context.passed_days[-1].fleet.day
    detail = (
        f"The feed seems to have been mended. Its times up to {last_day:%b} {last_day.day} were about {abs(lag):g} "
        f"hours {'early' if lag > 0 else 'late'}. Those days were published, and should be sent again"
    )
    return replace(anomaly, is_proven=False, detail=detail, cause=None, ends_reference=True)


def _trusted_shapes(context: FleetContext) -> list[tuple[Array, Array]]:
    """Pairs of one of today's curves, and a shape that it should have if its times are right."""
    fleet, curve = context.fleet, mean(context.loads)
    pairs = [(curve, mean(peer.loads)) for peer in context.comparable_peers]
    if context.has_own_thermometers:
        pairs.append((fleet.outdoor_f, wave_peaking_at(WARMEST_HOUR)))
    if (curve < 0).any():
        pairs.append((-np.minimum(curve, 0), np.maximum(wave_peaking_at(SOLAR_NOON_HOUR), 0) ** 2))
    if context.is_central_cooling and not pairs:
        pairs.append((curve, wave_peaking_at(COOLING_PEAK_HOUR)))
    return pairs
