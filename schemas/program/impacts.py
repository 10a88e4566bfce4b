"""The settings of baselines and payments."""

from __future__ import annotations

from datetime import date
from functools import cache
from itertools import pairwise, takewhile
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from quarterhour.schemas.program.fields import Name, Section

JANUARY, JULY, DECEMBER = 1, 7, 12

Dollars = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Months = tuple[Annotated[int, Field(ge=JANUARY, le=DECEMBER)], ...]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Baseline(Section):
    """The settings of a day-matching baseline. `docs/impacts.md` describes each key."""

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
    def _check_consistency(self) -> Self:
        if self.adjustment_minutes > self.adjustment_starts_minutes_before:
            raise ValueError("the adjustment window reaches into the event. Start it earlier, or shorten it")
        if (self.highest or 0) > min(self.days, self.weekend_days or self.days):
            raise ValueError("'highest' is more than the days that it chooses from")
        least, most = self.least_adjustment, self.most_adjustment
        if least is not None and most is not None and least > most:
            raise ValueError("'least_adjustment' is above 'most_adjustment'. Swap them")
        return self


class BatteryRates(Section):
    """ConnectedSolutions' dollars for each kW of a season's mean. `daily` is for the offering of daily dispatch."""

    summer: Dollars = 100
    winter: Dollars = 50
    daily: Dollars = 200


class ThermalRates(BatteryRates):
    """The same three rates, for thermal storage."""

    summer: Dollars = 75
    daily: Dollars = 100


class AvoidedCosts(Section):
    """The dollars saved by each kW of summer shed. The defaults are Connecticut's X1932 study's, for 2022."""

    capacity: Dollars = 60.25
    capacity_dripe: Dollars = 273.48
    reliability: Dollars = 28.73
    pooled_transmission: Dollars = 92.04
    local_transmission: Dollars = 0.96
    local_distribution: Dollars = 34.52


class Impacts(Section):
    """The `[impacts]` section of the program file. `docs/impacts.md` describes each key."""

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

    def is_in_paid_season(self, day: date) -> bool:
        """True if the day is in `summer_months` or `winter_months`."""
        return day.month in self.summer_months or day.month in self.winter_months

    def season_of(self, day: date) -> str:
        """The name of the day's season, such as "summer 2021" or "winter 2021-22", from its first month's year.

        Every day that is not in summer is in a winter, though only the `winter_months` are paid for.
        """
        if self.is_summer(day):
            return f"summer {self.program_year(day)}"
        first_month = _first_month_of_winter(self.summer_months, self.winter_months)
        year = day.year if day.month >= first_month else day.year - 1
        crosses_new_year = any(month not in self.summer_months for month in range(JANUARY, first_month))
        return f"winter {year}-{(year + 1) % 100:02}" if crosses_new_year else f"winter {year}"

    def program_year(self, day: date) -> int:
        """The calendar year, unless summer crosses the new year. Each year then begins with summer's first month."""
        first_month = _first_month(self.summer_months)
        crosses_new_year = any(month < first_month for month in self.summer_months)
        return day.year - 1 if crosses_new_year and day.month < first_month else day.year


def _months_before(month: int) -> list[int]:
    """The other eleven months, going back in time: 2, 1, 12, 11 and so on for March."""
    return [*range(month - 1, 0, -1), *range(DECEMBER, month, -1)]


def _gap_before(month: int, season: Months) -> list[int]:
    """The unbroken run of months before `month` that are not in the season, going back in time."""
    return list(takewhile(lambda earlier: earlier not in season, _months_before(month)))


@cache
def _first_month(season: Months) -> int:
    """The month that follows the season's longest gap: December for (1, 2, 12). A tie goes to the earliest month."""
    return max(sorted(season), key=lambda month: len(_gap_before(month, season)), default=JANUARY)


@cache
def _first_month_of_winter(summer: Months, winter: Months) -> int:
    """The month after the summer that comes before the paid months of winter: November, with the default months."""
    not_summer = tuple(month for month in range(JANUARY, DECEMBER + 1) if month not in summer)
    paid = tuple(month for month in winter if month not in summer) or not_summer
    first_paid = _first_month(paid)
    # Any of these months can begin the winter without splitting its paid months.
    candidates = [first_paid, *_gap_before(first_paid, paid)]
    for month, month_before in pairwise(candidates):
        if month_before in summer:
            return month
    return JULY if JULY in candidates else first_paid
