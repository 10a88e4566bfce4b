"""Day matching: a device's baseline is its mean load on some earlier days that are like the event's day."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.adjustment import CurveLayout, adjust, lay_out_curves
from quarterhour.impacts.estimate import EXPORTS_SOLAR, Estimate, mean_of_positive_hours, status_of_devices
from quarterhour.impacts.inputs.loads import Loads, ids_of
from quarterhour.impacts.inputs.period import Period
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import federal_holidays, is_weekend
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import DeviceType

TEMPERATURE_DECIMALS = 6  # days that are equally near in temperature, but for rounding error, are ranked by recency
_EARLY_NOTICE_WARNING = "notice came on an earlier day, so load in the adjustment window can be inflated"


@dataclass(frozen=True)
class _MatchedDays:
    """Each device's baseline days, best match first. The places that a device could not fill are NaN or None."""

    days: Array  # (device, day)
    curves: Array  # (device, day, slot)
    peak_hour_kw: Array  # (device, day)
    count: Array  # the days that were found for each device
    has_exported: Array  # True for a device whose load was negative at any time on those days

    @classmethod
    def empty(cls, devices: int, days: int, slots: int) -> _MatchedDays:
        return cls(
            days=np.full((devices, days), None),
            curves=np.full((devices, days, slots), np.nan),
            peak_hour_kw=np.full((devices, days), np.nan),
            count=np.zeros(devices, int),
            has_exported=np.zeros(devices, bool),
        )

    def add(self, day: date, rows: Array, curves: Array, whole_day: Array) -> None:
        """Give one more day to the devices in `rows`. Both arrays of kW have only those devices."""
        next_place = rows, self.count[rows]
        self.days[next_place] = day
        self.curves[next_place] = curves
        hourly_kw = whole_day.reshape(-1, HOURS_PER_DAY, SLOTS_PER_HOUR).mean(axis=2)
        self.peak_hour_kw[next_place] = np.fmax.reduce(hourly_kw, axis=1)
        self.has_exported[rows] |= (whole_day < 0).any(axis=1)
        self.count[rows] += 1

    def keep_highest(self, number: int, event_columns: slice) -> _MatchedDays:
        """Only each device's `number` days of highest load in the event's hours, in the same order as before."""
        highest_first = np.argsort(-self.curves[:, :, event_columns].mean(axis=2), axis=1, kind="stable")
        kept = np.sort(highest_first[:, :number], axis=1)
        return replace(
            self,
            days=np.take_along_axis(self.days, kept, axis=1),
            curves=np.take_along_axis(self.curves, kept[:, :, None], axis=1),
            peak_hour_kw=np.take_along_axis(self.peak_hour_kw, kept, axis=1),
        )


@dataclass(frozen=True)
class DayMatching:
    """The `Estimator` that chooses each device's days, averages them, and adjusts the mean to the event's day."""

    settings: Baseline

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        settings, ids = self.settings, ids_of(devices)
        notice_slots = self._notice_slots(devices)
        layout = lay_out_curves(settings, period, notice_slots)
        matched = self._match_days(study, devices, period.day, loads, layout)
        if settings.highest:
            matched = matched.keep_highest(settings.highest, layout.event_columns)

        actual = loads.during(layout.on(period.day), ids)
        unadjusted = matched.curves.mean(axis=1)
        baseline, adjustment = adjust(unadjusted, actual, layout, settings)
        if settings.floor_at_zero:
            whole_event_day, _ = loads.on(period.day, ids)
            exports = matched.has_exported | (whole_event_day < 0).any(axis=1)
            baseline = np.where(exports[:, None], baseline, np.maximum(baseline, 0))

        days_wanted, most_found = self._days_wanted(period.day), matched.count.max(initial=0)
        return Estimate(
            actual=actual,
            unadjusted=unadjusted,
            baseline=baseline,
            event_columns=layout.event_columns,
            adjustment=adjustment,
            shed_kw=self._shed_kw(baseline[:, layout.event_columns] - actual[:, layout.event_columns], matched),
            status=status_of_devices(
                lacks_event_data=(np.isnan(actual) & layout.is_required).any(axis=1),
                lacks_days=matched.count < days_wanted,
            ),
            baseline_days=matched.days,
            model=np.full(len(ids), None),
            too_few_days_detail=f"it takes {days_wanted} full, eligible ones, and the most is {most_found}",
            warnings=(_EARLY_NOTICE_WARNING,) if (notice_slots < 0).any() else (),
            is_paired=settings.adjustment != "dynamic",
        )

    def _notice_slots(self, devices: pd.DataFrame) -> Array:
        """The slot of each device's notice, or NaN if the notice is unknown or this method takes no account of it."""
        if self.settings.adjusts_before_notice and "notice_slot" in devices:
            return devices.notice_slot.to_numpy(float)
        return np.full(len(devices), np.nan)

    def _days_wanted(self, event_day: date) -> int:
        weekend_days = self.settings.weekend_days
        return weekend_days if weekend_days and is_weekend(event_day) else self.settings.days

    def _match_days(
        self, study: Study, devices: pd.DataFrame, event_day: date, loads: Loads, layout: CurveLayout
    ) -> _MatchedDays:
        """Go through the candidate days, best first, until each device has enough days with complete data."""
        ids, days_wanted, is_required = ids_of(devices), self._days_wanted(event_day), layout.is_required
        own_events_only = self.settings.event_days == "own"
        matched = _MatchedDays.empty(len(ids), days_wanted, layout.end_slot - layout.first_slot)
        for is_in_group, ranked_days in self._rank_days(study, devices, event_day):
            for day in ranked_days:
                wants_more = is_in_group & (matched.count < days_wanted)
                if not wants_more.any():
                    break
                wants_day = wants_more & study.can_be_baseline_day(day, ids, own_events_only)
                if not wants_day.any():
                    continue
                whole_day, is_complete = loads.on(day, ids)
                curves = loads.during(layout.on(day), ids)  # these can reach into the days on either side
                lacks_required_slot = (np.isnan(curves) & is_required).any(axis=1)
                rows = np.flatnonzero(wants_day & is_complete & ~lacks_required_slot)
                matched.add(day, rows, curves[rows], whole_day[rows])
        return matched

    def _rank_days(self, study: Study, devices: pd.DataFrame, event_day: date) -> list[tuple[Array, list[date]]]:
        """Groups of devices, as masks, each with its candidate days from best to worst.

        By recency, all devices are one group. By temperature, each weather station has a group.
        """
        days = candidate_days(study.loads.days, event_day, self.settings)
        if self.settings.match == "recency":
            return [(np.ones(len(devices), bool), days)]
        study.outdoors.require_temperatures([event_day, *days])
        return [
            ((devices.weather_station == station).to_numpy(), _nearest_in_temperature(study, station, event_day, days))
            for station in devices.weather_station.unique()
        ]

    def _shed_kw(self, reduction: Array, matched: _MatchedDays) -> Array:
        shed_kw = mean_of_positive_hours(reduction) if self.settings.positive_hours_only else reduction.mean(axis=1)
        if self.settings.cap_at_highest_load:
            shed_kw = np.minimum(shed_kw, np.maximum(matched.peak_hour_kw.max(axis=1), 0))
        return np.asarray(shed_kw)


@dataclass(frozen=True)
class DayMatchingWithoutSolar(DayMatching):
    """Day matching that leaves out homes with solar panels, which are the meters that ever run backwards."""

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        estimate = super().__call__(study, devices, period, loads)
        is_meter = (devices.device_type == DeviceType.METER).to_numpy()
        if not is_meter.any():  # finding the exporters reads the whole store
            return estimate
        is_solar = is_meter & devices.device_id.isin(study.exporting_ids).to_numpy()
        return replace(estimate, status=np.where(is_solar, EXPORTS_SOLAR, estimate.status))


def candidate_days(days: list[date], event_day: date, settings: Baseline) -> list[date]:
    """The `days` within the lookback that are of the right type, most recent first. Event days are still among them."""
    wants_weekend = bool(settings.weekend_days) and is_weekend(event_day)

    def is_right_type(day: date) -> bool:
        if settings.day_types == "all":
            return True
        return is_weekend(day) == wants_weekend and day not in federal_holidays(day.year)

    return [
        day for day in reversed(days) if 0 < (event_day - day).days <= settings.lookback_days and is_right_type(day)
    ]


def _nearest_in_temperature(study: Study, station: str, event_day: date, days: list[date]) -> list[date]:
    """The `days` that have a maximum temperature at the station, beginning with the nearest to the event day's."""
    event_peak_f, *peaks_f = study.outdoors.daily([event_day, *days], station, "max").tolist()
    difference_f = {
        day: round(abs(peak_f - event_peak_f), TEMPERATURE_DECIMALS)
        for day, peak_f in zip(days, peaks_f, strict=True)
        if not np.isnan(peak_f - event_peak_f)
    }
    return sorted(difference_f, key=lambda day: difference_f[day])
