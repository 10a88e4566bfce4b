"""When a fleet's day moves by some hours, decide whether today or the earlier days are on the right clock.

A feed can start in UTC and be mended later. Peers can tell which side is right, and so can the sun: the air is warmest
in the afternoon, and solar homes export around noon.
"""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.statistics import mean
from quarterhour.expectations.rules.clock.lags import WARMEST_HOUR, fits_by_lag, position_of, wave_peaking_at
from quarterhour.expectations.rules.mended_feed import Side, report_change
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
    """Report a proven shift. Today counts as right only if every trusted shape that gives an answer says so."""
    lag = float(anomaly.value)
    answers = {is_today_right(curve, shape, lag) for curve, shape in _trusted_shapes(context)}
    right_side = None
    if False in answers:
        right_side = Side.EARLIER_DAYS
    elif True in answers:
        right_side = Side.TODAY
    earlier_error = f"{abs(lag):g} hours {'early' if lag > 0 else 'late'}"
    return report_change(context, anomaly, right_side, "times", earlier_error)


def _trusted_shapes(context: FleetContext) -> list[tuple[Array, Array]]:
    """Pairs of one of today's curves, and a shape that it should have if its times are right."""
    fleet, curve = context.fleet, mean(context.loads)
    pairs = [(curve, mean(peer.loads)) for peer in context.comparable_peers]
    if context.has_own_thermometers:
        pairs.append((fleet.outdoor_f, wave_peaking_at(WARMEST_HOUR)))
    if (curve < 0).any():
        export, sunshine = -np.minimum(curve, 0), np.maximum(wave_peaking_at(SOLAR_NOON_HOUR), 0) ** 2
        pairs.append((export, sunshine))
    if context.is_central_cooling and not pairs:
        pairs.append((curve, wave_peaking_at(COOLING_PEAK_HOUR)))
    return pairs
