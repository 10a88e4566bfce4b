"""The band in which the true energy may lie, for a device that does not measure its energy.

The band is published as `kw_low` and `kw_high`. docs/method.md has the measurements behind it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from quarterhour.conversion.feed import Feed
from quarterhour.conversion.spans import Quarters
from quarterhour.conversion.temperature import CurveEffect
from quarterhour.schemas.arrays import is_among
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Method, RatingSource, Shape

# Metered energy as a share of the converted energy, for a rating that is the draw at `MEASURED_AT_F`.
MEASURED_AT_F = 95
LOW_WITH_CURVE, HIGH_WITH_CURVE = 0.75, 1.25
LOW_WITHOUT_CURVE, HIGH_WITHOUT_CURVE = 0.57, 1.0


def add_band(quarters: Quarters, devices: pa.Table, feed: Feed, curve: CurveEffect) -> Quarters:
    """Set `kwh_low` and `kwh_high` for quarter hours that come from state changes or from runtime."""
    if feed.shape is Shape.STATE_CHANGE:
        return _state_band(quarters, curve)
    return _runtime_band(quarters, devices, feed.source, curve)


def _state_band(quarters: Quarters, curve: CurveEffect) -> Quarters:
    """The band that the states leave open. A reported action has no band.

    A unit that is only known to be on may be idle, and a unit whose room is exactly at the setpoint may be drawing.
    """
    assert quarters.doubtful_kwh is not None
    assert quarters.possible_kwh is not None
    assert quarters.is_heating is not None
    is_reported = quarters.method == Method.REPORTED_ACTION.code
    factor = np.where(is_reported, np.nan, np.where(quarters.is_heating, 1, curve.factor))
    low = np.maximum(quarters.kwh - factor * quarters.doubtful_kwh, 0)
    return replace(quarters, kwh_low=low, kwh_high=quarters.kwh + factor * quarters.possible_kwh)


def _runtime_band(quarters: Quarters, devices: pa.Table, source: Source, curve: CurveEffect) -> Quarters:
    """The band that was measured for central cooling with a known draw. Any other quarter hour gets no band."""
    known_draws = pa.array([str(RatingSource.ENROLLMENT), str(RatingSource.SOURCE)])
    has_known_draw = is_among(devices["rating_source"], known_draws)
    is_thermostat = is_among(devices["device_type"], pa.array([str(DeviceType.THERMOSTAT)]))
    is_like_measured_unit = has_known_draw & is_thermostat
    if source.temperature_curve == "room_ac" or not is_like_measured_unit.any():
        return quarters
    has_band = is_like_measured_unit.take(quarters.device)
    if quarters.heating_kwh is not None:
        has_band &= quarters.heating_kwh == 0
    if source.rated_at_f != MEASURED_AT_F:  # only the curve makes such a rating comparable
        has_band &= curve.is_applied | (quarters.kwh == 0)
    kwh = np.where(has_band, quarters.kwh, np.nan)
    return replace(
        quarters,
        kwh_low=kwh * np.where(curve.is_applied, LOW_WITH_CURVE, LOW_WITHOUT_CURVE),
        kwh_high=kwh * np.where(curve.is_applied, HIGH_WITH_CURVE, HIGH_WITHOUT_CURVE),
    )
