"""The settings of baselines and payments."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from quarterhour.schemas.program.fields import Name, Section


class Baseline(Section):
    """A day-matching baseline. `docs/impacts.md` describes each key."""

    days: Annotated[int, Field(ge=1, le=60)] = 10
    highest: Annotated[int, Field(ge=1)] | None = None
    weekend_days: Annotated[int, Field(ge=1, le=30)] | None = None
    day_types: Literal["weekdays", "all"] = "weekdays"
    match: Literal["recency", "temperature"] = "recency"
    event_days: Literal["program", "own"] = "program"
    lookback_days: Annotated[int, Field(ge=1, le=366)] = 366
    adjustment: Literal["none", "additive", "ratio", "dynamic"] = "none"
    adjustment_starts_minutes_before: Annotated[int, Field(ge=15, le=720, multiple_of=15)] = 120
    adjustment_minutes: Annotated[int, Field(ge=15, le=720, multiple_of=15)] = 60
    least_adjustment: float | None = None
    most_adjustment: float | None = None
    adjusts_before_notice: bool = False
    floor_at_zero: bool = False
    positive_hours_only: bool = False
    cap_at_highest_load: bool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.adjustment_minutes > self.adjustment_starts_minutes_before:
            raise ValueError("the adjustment window reaches into the event. Start it earlier, or shorten it")
        if (self.highest or 0) > min(self.days, self.weekend_days or self.days):
            raise ValueError("'highest' is more than the days that it chooses from")
        if (
            self.least_adjustment is not None
            and self.most_adjustment is not None
            and self.least_adjustment > self.most_adjustment
        ):
            raise ValueError("'least_adjustment' is above 'most_adjustment'. Swap them")
        return self


Dollars = Annotated[float, Field(ge=0, allow_inf_nan=False)]


Months = tuple[Annotated[int, Field(ge=1, le=12)], ...]
Fraction = Annotated[float, Field(ge=0, le=1)]


class BatteryRates(Section):
    summer: Dollars = 100
    winter: Dollars = 50
    daily: Dollars = 200


class ThermalRates(BatteryRates):
    summer: Dollars = 75
    daily: Dollars = 100


class AvoidedCosts(Section):
    """Dollars a kW, for 2022, from Connecticut's X1932 study."""

    capacity: Dollars = 60.25
    capacity_dripe: Dollars = 273.48
    reliability: Dollars = 28.73
    pooled_transmission: Dollars = 92.04
    local_transmission: Dollars = 0.96
    local_distribution: Dollars = 34.52


class Impacts(Section):
    shutdown_days: tuple[date, ...] = ()
    iso_ne_adjustment: Literal["hour", "quarter-hour"] = "hour"
    summer_dollars_per_kw: Dollars = 35
    winter_dollars_per_kw: Dollars = 25
    weekend_dollars_per_kw: Dollars = 10
    elrp_dollars_per_kwh: Dollars = 2
    battery_dollars_per_kw: BatteryRates = BatteryRates()
    thermal_storage_dollars_per_kw: ThermalRates = ThermalRates()
    avoided_costs: AvoidedCosts = AvoidedCosts()
    inclusion_fraction: Fraction = 1
    participation_fraction: Fraction = 1
    summer_months: Months = (5, 6, 7, 8, 9, 10)
    winter_months: Months = (12, 1, 2, 3)
    methods: dict[Name, Baseline] = {}

    def is_summer(self, day: date) -> bool:
        return day.month in self.summer_months

    def season_of(self, day: date) -> str:
        """Every day that is not in summer is in a winter, though not every one is paid for."""
        year = day.year if day.month >= 7 else day.year - 1
        return f"summer {day.year}" if self.is_summer(day) else f"winter {year}-{(year + 1) % 100:02}"
