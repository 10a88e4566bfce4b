"""Fill in outdoor temperatures, and scale the cooling energy by what an air conditioner draws at each temperature."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from quarterhour.conversion.spans import Quarters, flag_where
from quarterhour.schemas.arrays import Array, distinct_values
from quarterhour.schemas.clock import QUARTER, Window
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Flag
from quarterhour.schemas.weather import Weather

# The draw at each temperature as a share of the draw at 95 F. It is capacity x energy input ratio at an indoor wet bulb
# of 67 F, from the single-speed curves of NREL's OCHRE ("Biquadratic Air Conditioner.csv", "Biquadratic Room AC.csv").
OUTDOOR_F = (65, 75, 85, 90, 95, 100, 105)
CURVES = {
    "central_ac": (0.733, 0.789, 0.881, 0.937, 1, 1.068, 1.139),
    "room_ac": (0.798, 0.849, 0.919, 0.958, 1, 1.042, 1.084),
}
# EER = 1.12 SEER - 0.02 SEER². That parabola peaks at a SEER of 28, so a higher SEER counts as 28.
EER_PER_SEER, EER_PER_SEER_SQUARED, HIGHEST_SEER = 1.12, 0.02, 28


@dataclass(frozen=True)
class CurveEffect:
    """What a temperature curve did to each quarter hour. An array of one entry stands for all quarter hours."""

    is_applied: Array  # the source has a curve, and the outdoor temperature is known
    factor: Array  # what the cooling energy was multiplied by


def relative_draw(curve: str, outdoor_f: Array | float) -> Array:
    """An air conditioner's draw as a share of its draw at 95 F. `curve` is a key of `CURVES`."""
    return np.asarray(np.interp(outdoor_f, OUTDOOR_F, CURVES[curve]))


def eer_from_seer(seer: Array) -> Array:
    """Estimate the efficiency at 95 F (EER) from the seasonal efficiency (SEER). Both are in Btu per Wh."""
    seer = np.minimum(seer, HIGHEST_SEER)
    eer: Array = EER_PER_SEER * seer - EER_PER_SEER_SQUARED * seer**2
    return eer


def fill_outdoor_temperatures(quarters: Quarters, devices: pa.Table, weather: Weather) -> Quarters:
    """Where a device reported no outdoor temperature, take its weather station's, and flag the quarter hour."""
    reported_f = quarters.outdoor_temp_f
    is_complete = not len(quarters) or (reported_f is not None and not np.isnan(reported_f).any())
    if not weather or is_complete:
        return quarters
    stations, station_of_device = distinct_values(devices["weather_station"])
    period = Window(int(quarters.start.min()), int(quarters.start.max()) + QUARTER)
    by_station_and_quarter = weather.by_quarter(period, stations.to_pylist())
    outdoor_f = by_station_and_quarter[
        station_of_device.take(quarters.device), (quarters.start - period.start) // QUARTER
    ]
    is_filled = ~np.isnan(outdoor_f)
    if reported_f is not None:
        is_filled &= np.isnan(reported_f)
        outdoor_f = np.where(is_filled, outdoor_f, reported_f)
    flags = quarters.flags | flag_where(is_filled, Flag.STATION_TEMPERATURE)
    return replace(quarters, outdoor_temp_f=outdoor_f, flags=flags)


def apply_curve(quarters: Quarters, source: Source) -> tuple[Quarters, CurveEffect]:
    """Scale the cooling energy by the source's `temperature_curve`, if it has a curve. Heating stays as it is.

    For example, a central air conditioner that is rated 2 kW at 95 F draws 2 x 0.881 kW at 85 F.
    """
    if not (curve := source.temperature_curve):
        return quarters, CurveEffect(is_applied=np.zeros(1, bool), factor=np.ones(1))
    outdoor_f = np.full(1, np.nan) if quarters.outdoor_temp_f is None else quarters.outdoor_temp_f
    is_applied = ~np.isnan(outdoor_f)
    factor = np.where(is_applied, relative_draw(curve, outdoor_f) / relative_draw(curve, source.rated_at_f), 1)
    cooling_kwh = quarters.kwh if quarters.heating_kwh is None else quarters.kwh - quarters.heating_kwh
    flag_if_cooling = np.where(is_applied, np.uint32(Flag.TEMPERATURE_CURVE), np.uint32(Flag.NO_TEMPERATURE))
    kwh = quarters.kwh + cooling_kwh * (factor - 1)
    flags = quarters.flags | flag_if_cooling * (cooling_kwh > 0)
    return replace(quarters, kwh=kwh, flags=flags), CurveEffect(is_applied, factor)
