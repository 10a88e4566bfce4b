"""What the outdoor temperature does to a rating, and how far from the kW the truth may lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from quarterhour.conversion.feed import Feed
from quarterhour.conversion.spans import Quarters, flag_where
from quarterhour.schemas.arrays import Array, distinct_values, is_among
from quarterhour.schemas.clock import QUARTER, Window
from quarterhour.schemas.vocabulary import DeviceType, Flag, Method, RatingSource, Shape
from quarterhour.schemas.weather import Weather

# The draw as a share of that at 95 F: capacity x EIR at an indoor wet bulb of 67 F, from the single-speed curves of
# NREL's OCHRE ("Biquadratic Air Conditioner.csv" and "Biquadratic Room AC.csv").
OUTDOOR_F = (65, 75, 85, 90, 95, 100, 105)
CURVES = {
    "central_ac": (0.733, 0.789, 0.881, 0.937, 1, 1.068, 1.139),
    "room_ac": (0.798, 0.849, 0.919, 0.958, 1, 1.042, 1.084),
}
# Metered energy as a share of ours, for a rating at 95 F. docs/method.md has the measurements.
BAND_WITH_CURVE, BAND_WITHOUT = (0.75, 1.25), (0.57, 1.0)


def draw_at(curve: str, outdoor_f: Array | float) -> Array:
    return np.asarray(np.interp(outdoor_f, OUTDOOR_F, CURVES[curve]))


def eer_of(seer: Array) -> Array:
    """The efficiency at 95 F. The parabola peaks at a SEER of 28."""
    seer = np.minimum(seer, 28)
    eer: Array = 1.12 * seer - 0.02 * seer**2
    return eer


def with_weather(quarters: Quarters, devices: pa.Table, weather: Weather) -> Quarters:
    """Fill the outdoor temperatures that the devices did not give."""
    own = quarters.outdoor_temp_f
    if not weather or not len(quarters) or (own is not None and not np.isnan(own).any()):
        return quarters
    names, station = distinct_values(devices["weather_station"])
    first = int(quarters.start.min())
    observed = weather.by_quarter(Window(first, int(quarters.start.max()) + QUARTER), names.to_pylist())
    theirs = observed[station.take(quarters.device), (quarters.start - first) // QUARTER]
    is_filled = ~np.isnan(theirs) & (True if own is None else np.isnan(own))
    return replace(
        quarters,
        outdoor_temp_f=theirs if own is None else np.where(is_filled, theirs, own),
        flags=quarters.flags | flag_where(is_filled, Flag.STATION_TEMPERATURE),
    )


def with_curve_and_band(quarters: Quarters, devices: pa.Table, feed: Feed) -> Quarters:
    if feed.shape is Shape.ENERGY:
        return quarters
    curve, factor, is_curved = feed.source.temperature_curve, np.ones(1), np.zeros(1, bool)
    if curve:
        outdoor = np.full(1, np.nan) if quarters.outdoor_temp_f is None else quarters.outdoor_temp_f
        is_curved = ~np.isnan(outdoor)
        factor = np.where(is_curved, draw_at(curve, outdoor) / draw_at(curve, feed.source.rated_at_f), 1)
        cooling = quarters.kwh if quarters.heating_kwh is None else quarters.kwh - quarters.heating_kwh
        told = np.where(is_curved, np.uint32(Flag.TEMPERATURE_CURVE), np.uint32(Flag.NO_TEMPERATURE))
        quarters = replace(
            quarters, kwh=quarters.kwh + cooling * (factor - 1), flags=quarters.flags | told * (cooling > 0)
        )
    if feed.shape is Shape.STATE_CHANGE:
        return _left_open(quarters, factor)
    return _measured_band(quarters, devices, feed, is_curved)


def _left_open(quarters: Quarters, factor: Array) -> Quarters:
    """A room at its setpoint may be drawing, and a unit that is only known to be on may be idle."""
    assert quarters.doubtful_kwh is not None
    assert quarters.possible_kwh is not None
    assert quarters.heats is not None
    scale = np.where(quarters.method == Method.REPORTED_ACTION.code, np.nan, np.where(quarters.heats, 1, factor))
    low = np.maximum(quarters.kwh - scale * quarters.doubtful_kwh, 0)
    return replace(quarters, kwh_low=low, kwh_high=quarters.kwh + scale * quarters.possible_kwh)


def _measured_band(quarters: Quarters, devices: pa.Table, feed: Feed, is_curved: Array) -> Quarters:
    """It was measured for central cooling with a known draw, and says nothing of anything else."""
    given = pa.array([str(RatingSource.ENROLLMENT), str(RatingSource.SOURCE)])
    is_alike = is_among(devices["rating_source"], given) & (feed.source.temperature_curve != "room_ac")
    is_alike &= is_among(devices["device_type"], pa.array([str(DeviceType.THERMOSTAT)]))
    if not is_alike.any():
        return quarters
    has_band = is_alike.take(quarters.device)
    if quarters.heating_kwh is not None:
        has_band &= quarters.heating_kwh == 0
    if feed.source.rated_at_f != 95:
        has_band &= is_curved | (quarters.kwh == 0)
    kwh = np.where(has_band, quarters.kwh, np.nan)
    low, high = (kwh * np.where(is_curved, *shares) for shares in zip(BAND_WITH_CURVE, BAND_WITHOUT, strict=True))
    return replace(quarters, kwh_low=low, kwh_high=high)
