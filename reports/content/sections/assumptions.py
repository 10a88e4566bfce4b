"""The methods and power ratings behind the published energy, and what would make that energy more certain."""

from __future__ import annotations

import pandas as pd

from quarterhour.conversion.devices.ratings import SMALL_BUSINESS_THERMOSTAT_KW
from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import Assumptions, EnergyBasis, HighResidentialLoad, NextStep
from quarterhour.schemas.arrays import text_or_none
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, Method, RatingSource

DECIMALS = 6  # of the kWh and the shares in `latest.json`

# Roughly how wrong energy can be, as a share of that energy, when it rests on each assumption. These only rank the
# next steps, and are never shown. `docs/method.md` has the errors that were measured.
POWER_SWITCH_ERROR = 1.0  # a unit is taken to run whenever it is switched on
SETPOINT_ERROR = 0.5  # a unit is taken to run whenever the room is past its target
DEFAULT_RATING_ERROR = 0.4
NO_TEMPERATURE_CURVE_ERROR = 0.2
UNCALIBRATED_RUNTIME_ERROR = 0.1
UNMETERED_ERROR = 0.05  # applies to all energy


def summarize_assumptions(loads: pd.DataFrame, season: Season) -> Assumptions:
    """Split the devices' published kWh by method, rating and manufacturer. `loads` is from `read_hourly_loads`.

    Meters are left out, since a meter's energy includes that of its home's devices.
    """
    device_loads = loads[loads.device_type != DeviceType.METER]
    device_loads = device_loads.assign(source=device_loads.get("source"))  # release 0.1.0 saved no such column
    rating_source = device_loads.rating_source.fillna("none")
    high_loads = (_find_high_residential_load(season, manufacturer) for manufacturer in season.manufacturers)
    return Assumptions(
        kwh_by_method=_rounded_sums(device_loads.kwh, by=device_loads.method),
        kwh_by_rating_source=_rounded_sums(device_loads.kwh, by=rating_source),
        high_residential_loads=[high_load for high_load in high_loads if high_load],
        by_manufacturer=[
            _energy_basis(text_or_none(manufacturer), own_loads, season)
            for manufacturer, own_loads in device_loads.groupby("manufacturer", dropna=False, observed=True)
            if own_loads.kwh.sum() > 0
        ],
    )


def _find_high_residential_load(season: Season, manufacturer: str | None) -> HighResidentialLoad | None:
    """Count the home thermostats that are rated like a small business, on the manufacturer's latest day with data."""
    rows = season.rows_of(manufacturer)
    days_with_data = list(rows.day[rows.devices > 0])
    if not days_with_data:
        return None
    columns = ("device_type", "customer_class", "rated_kw")
    devices = season.device_profiles(manufacturer, days_with_data[-1], *columns).to_pandas()
    is_thermostat = devices.device_type == DeviceType.THERMOSTAT
    is_in_home = devices.customer_class != CustomerClass.SMALL_BUSINESS
    high_kw = devices.rated_kw[is_thermostat & is_in_home & (devices.rated_kw >= SMALL_BUSINESS_THERMOSTAT_KW)]
    if high_kw.empty:
        return None
    return HighResidentialLoad(manufacturer=manufacturer, devices=len(high_kw), highest_kw=high_kw.max())


def _energy_basis(manufacturer: str | None, loads: pd.DataFrame, season: Season) -> EnergyBasis:
    """Describe one manufacturer's `loads`, and choose the step that would remove the largest error.

    For example, take runtime without a temperature curve, with 60% of the kWh on the default rating. Real ratings
    would remove 0.4 x 60% = 24%, and a curve 0.2 x 100% = 20%, so the next step is the ratings.
    """
    share = loads.kwh / loads.kwh.sum()
    sources_with_curve = [source.name for source in season.program.sources if source.temperature_curve]
    lacks_curve = (loads.method != Method.ENERGY) & ~loads.source.isin(sources_with_curve)
    power_switch_share = share[loads.method == Method.POWER_ON].sum()
    setpoint_share = share[loads.method == Method.AMBIENT_VS_SETPOINT].sum()
    default_rating_share = share[loads.rating_source == RatingSource.DEFAULT].sum()
    error_removed_by = {
        NextStep.RUNNING: POWER_SWITCH_ERROR * power_switch_share + SETPOINT_ERROR * setpoint_share,
        NextStep.RATINGS: DEFAULT_RATING_ERROR * default_rating_share,
        NextStep.CURVE: NO_TEMPERATURE_CURVE_ERROR * share[lacks_curve].sum(),
        NextStep.CALIBRATE: UNCALIBRATED_RUNTIME_ERROR * share[loads.method == Method.RUNTIME].sum(),
        NextStep.METERS: UNMETERED_ERROR,
    }
    return EnergyBasis(
        manufacturer=manufacturer,
        kwh=round(loads.kwh.sum(), DECIMALS),
        share_by_method=_rounded_sums(share, by=loads.method),
        default_rating_share=round(default_rating_share, DECIMALS),
        next_step=max(error_removed_by, key=lambda step: error_removed_by[step]),
    )


def _rounded_sums(values: pd.Series[float], by: pd.Series[str]) -> dict[str, float]:
    sums = values.groupby(by, observed=True).sum().round(DECIMALS)
    return {str(name): total for name, total in sums.items()}
