"""Same-day adjustments, which move a baseline towards the load that was seen in the hours before the event."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np

from quarterhour.impacts.estimate import hourly_means
from quarterhour.impacts.inputs.period import MARGIN_SLOTS, MINUTES_PER_SLOT, Period
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.program.impacts import Baseline


@dataclass(frozen=True)
class CurveLayout:
    """Which slots the curves of a day-matching baseline cover, and what each of their columns is used for."""

    first_slot: int
    end_slot: int
    event_columns: slice
    in_adjustment_window: Array  # (device, column)

    def on(self, day: date) -> Period:
        """The curves' slots, on the event's day or on a baseline day."""
        return Period(day, self.first_slot, self.end_slot)

    @property
    def is_required(self) -> Array:
        """True for each (device, column) that must have data: those of the event and of the adjustment window."""
        is_required = self.in_adjustment_window.copy()
        is_required[:, self.event_columns] = True
        return is_required


def lay_out_curves(settings: Baseline, event: Period, notice_slots: Array) -> CurveLayout:
    """Place the event and each device's adjustment window in curves that are wide enough for all of them.

    A device whose notice came on the event's day may have changed its load since. Its window is the last whole slot
    before the notice. The devices whose `notice_slots` are NaN or negative have the window that the settings give.
    """
    adjusts_before_notice = (notice_slots >= 0) & (settings.adjustment in ("additive", "ratio"))
    slot_before_notice = np.minimum(notice_slots[adjusts_before_notice], event.first_slot).astype(int) - 1
    slots_before_event = max(MARGIN_SLOTS, settings.adjustment_starts_minutes_before // MINUTES_PER_SLOT)
    first_slot = int(slot_before_notice.min(initial=event.first_slot - slots_before_event))
    end_slot = event.end_slot + MARGIN_SLOTS
    event_columns = slice(event.first_slot - first_slot, event.end_slot - first_slot)

    in_window = np.zeros((len(notice_slots), end_slot - first_slot), bool)
    in_window[~adjusts_before_notice, _window_columns(settings, event_columns.start)] = True
    in_window[adjusts_before_notice, slot_before_notice - first_slot] = True
    return CurveLayout(first_slot, end_slot, event_columns, in_window)


def adjust(unadjusted: Array, actual: Array, layout: CurveLayout, settings: Baseline) -> tuple[Array, Array]:
    """The adjusted (device, slot) baseline, and each device's adjustment: kW, a ratio, or NaN if there is none."""
    if settings.adjustment == "none":
        return unadjusted, np.full(len(unadjusted), np.nan)
    if settings.adjustment == "dynamic":
        gap = _dynamic_gap(actual - unadjusted, layout.event_columns)
        return unadjusted + gap, gap[:, layout.event_columns.start]
    usual_kw = unadjusted.mean(axis=1, where=layout.in_adjustment_window)
    actual_kw = actual.mean(axis=1, where=layout.in_adjustment_window)
    if settings.adjustment == "additive":
        shift_kw = np.clip(actual_kw - usual_kw, settings.least_adjustment, settings.most_adjustment)
        return unadjusted + shift_kw[:, None], shift_kw
    ratio = np.divide(actual_kw, usual_kw, out=np.ones(len(actual_kw)), where=usual_kw > 0)
    ratio = np.clip(ratio, settings.least_adjustment, settings.most_adjustment)
    return unadjusted * ratio[:, None], ratio


def _window_columns(settings: Baseline, event_start: int) -> slice:
    if settings.adjustment == "none":
        return slice(0, 0)
    if settings.adjustment == "dynamic":
        return _hours_from(event_start, -4, -2)
    first = event_start - settings.adjustment_starts_minutes_before // MINUTES_PER_SLOT
    return slice(first, first + settings.adjustment_minutes // MINUTES_PER_SLOT)


def _dynamic_gap(actual_gap: Array, event_columns: slice) -> Array:
    """OhmConnect's adjustment for each (device, slot), from the gap between actual load and the unadjusted baseline.

    Near the event, the actual gap is replaced by a projection. Say that it was 1 kW four hours before the event and
    5 kW three hours before, a slope of 4 kW an hour. The next hour adds half of that slope, giving 7 kW. The hour after
    adds a quarter, giving 8 kW, which holds through the event. The first hour after the event is halfway back to the
    actual gap of the second. Every step is linear, so the mean of the devices' gaps is the gap of their mean.
    """
    start, end = event_columns.start, event_columns.stop
    four_hours_before, three_hours_before = hourly_means(actual_gap[:, _hours_from(start, -4, -2)]).T
    slope = three_hours_before - four_hours_before
    two_hours_before = three_hours_before + slope / 2
    during_event = two_hours_before + slope / 4

    gap = actual_gap.copy()
    gap[:, _hours_from(start, -2, -1)] = two_hours_before[:, None]
    gap[:, start - SLOTS_PER_HOUR : end] = during_event[:, None]
    second_hour_after = gap[:, _hours_from(end, 1, 2)].mean(axis=1)
    gap[:, _hours_from(end, 0, 1)] = ((during_event + second_hour_after) / 2)[:, None]
    return gap


def _hours_from(column: int, first_hour: int, end_hour: int) -> slice:
    """The columns from `first_hour` to `end_hour` hours after `column`. Negative hours lie before it."""
    return slice(column + first_hour * SLOTS_PER_HOUR, column + end_hour * SLOTS_PER_HOUR)
