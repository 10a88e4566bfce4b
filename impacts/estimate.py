"""What every baseline method returns. A baseline is the load that a device would have had without the event."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quarterhour.impacts.inputs.period import MARGIN_SLOTS
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.errors import QuarterhourError

# A device's status in an event, in the words of the audit file.
MEASURED = "measured"
NO_EVENT_DATA = "no data for the event"
TOO_FEW_DAYS = "too few baseline days"
NO_LIKE_CONTROL = "no control of like size"
EXPORTS_SOLAR = "solar export"  # unlike the others, this status also takes a device out of the aggregate

_FIELDS_BY_DEVICE = ("actual", "unadjusted", "baseline", "adjustment", "shed_kw", "status", "baseline_days", "model")


class MissingInput(QuarterhourError):
    """A method needs a table that the program does not name."""


@dataclass(frozen=True)
class Estimate:
    """One event's baselines. Each array has a row for each device, and only the rows that `is_measured` are valid.

    The three curves are kW by (device, slot). They cover the event and some hours on either side of it.
    """

    actual: Array
    unadjusted: Array  # the baseline before its same-day adjustment
    baseline: Array
    event_columns: slice  # the columns of the curves that lie in the event
    adjustment: Array  # kW or a ratio, by the kind of adjustment; NaN with none
    shed_kw: Array  # the event's mean reduction, by the method's own rule
    status: Array  # MEASURED, or the reason why the device is left out
    baseline_days: Array  # (device, day): the days that day matching used, best match first, padded with None
    model: Array  # the name of the model that was fitted to the device, or None
    too_few_days_detail: str  # what the user is told if no device has enough baseline days
    warnings: tuple[str, ...] = ()
    is_paired: bool = True  # False if the standard error treats baselines and actual loads as independent samples

    @classmethod
    def from_model(cls, actual: Array, baseline: Array, model: Array, too_few_days_detail: str = "") -> Estimate:
        """An estimate with no same-day adjustment. Both curves have `MARGIN_SLOTS` on either side of the event."""
        event_columns = slice(MARGIN_SLOTS, actual.shape[1] - MARGIN_SLOTS)
        return cls(
            actual=actual,
            unadjusted=baseline,
            baseline=baseline,
            event_columns=event_columns,
            adjustment=np.full(len(actual), np.nan),
            shed_kw=(baseline - actual)[:, event_columns].mean(axis=1),
            status=status_of_devices(
                lacks_event_data=np.isnan(actual[:, event_columns]).any(axis=1),
                lacks_days=np.isnan(baseline[:, event_columns]).any(axis=1),
            ),
            baseline_days=np.full((len(actual), 1), None),
            model=model,
            too_few_days_detail=too_few_days_detail,
        )

    @property
    def is_measured(self) -> Array:
        is_measured: Array = self.status == MEASURED
        return is_measured

    @property
    def reduction(self) -> Array:
        """The baseline less the actual load, in kW by (device, slot of the event)."""
        reduction: Array = (self.baseline - self.actual)[:, self.event_columns]
        return reduction

    def replace_rows(self, rows: Array, replacement: Estimate) -> Estimate:
        """A copy in which the marked `rows` come from an estimate of only those devices, over the same slots."""
        arrays = {name: getattr(self, name).copy() for name in _FIELDS_BY_DEVICE}
        for name, values in arrays.items():
            values[rows] = getattr(replacement, name)
        return replace(self, **arrays, warnings=self.warnings + replacement.warnings)


def status_of_devices(lacks_event_data: Array | np.bool, lacks_days: Array | np.bool) -> Array:
    """Each device's status. A device that lacks both is said to lack the event's data."""
    return np.select([lacks_event_data, lacks_days], [NO_EVENT_DATA, TOO_FEW_DAYS], MEASURED).astype(object)


def hourly_means(values: Array) -> Array:
    """The (device, hour) means of (device, slot) values. Hours count from the first slot, so the last can be short."""
    hour_starts, slots_in_hour = _split_into_hours(values.shape[1])
    means: Array = np.add.reduceat(values, hour_starts, axis=1) / slots_in_hour
    return means


def mean_of_positive_hours(reduction: Array) -> Array:
    """Each device's mean reduction in kW, where an hour in which its load rose counts as zero.

    For example, three hours of -100, 100 and 100 kW give 66.7 kW. `reduction` is (device, slot).
    """
    _, slots_in_hour = _split_into_hours(reduction.shape[1])
    mean: Array = np.maximum(hourly_means(reduction), 0) @ slots_in_hour / slots_in_hour.sum()
    return mean


def _split_into_hours(slot_count: int) -> tuple[Array, Array]:
    """The first slot of each hour, and the number of slots in each hour."""
    hour_starts = np.arange(0, slot_count, SLOTS_PER_HOUR)
    return hour_starts, np.diff(hour_starts, append=slot_count)
