"""A feed that ignores daylight saving time moves by an hour when the clocks change. This only warns."""

from __future__ import annotations

from datetime import timedelta

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, Range
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.rules.clock.shape_fit import ShapeFit, fit_to_days
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.schemas.clock import utc_offset_hours
from quarterhour.schemas.vocabulary import CheckName

DAYS_AFTER_CHANGE = 3  # on which the warning can be given
GAIN_STANDARD_ERRORS = 4  # by which the lag must fit better than none. Tuned on the gate's benchmark


def has_ignored_change(shape: ShapeFit, clocks_moved_hours: int) -> bool:
    """A feed that stays on its old time looks an hour early once the clocks have gone forward."""
    lag = -clocks_moved_hours
    return shape.best_lag == lag and shape.gain_in_standard_errors(lag) >= GAIN_STANDARD_ERRORS


def detect(context: FleetContext) -> Anomaly | None:
    day, zone = context.today.day, context.today.program.timezone
    offset_before = utc_offset_hours(day - timedelta(days=DAYS_AFTER_CHANGE), zone)
    moved = round(utc_offset_hours(day, zone) - offset_before)
    # The sun ignores daylight saving time too.
    if not moved or context.follows_sun or not context.has_most_hours or not (reference := context.reference):
        return None
    is_before_change = np.array([utc_offset_hours(earlier, zone) == offset_before for earlier in reference.days])
    shape = fit_to_days(context, is_before_change & reference.is_like_today)
    if not (shape and has_ignored_change(shape, moved)):
        return None
    detail = f"An hour {'early' if moved > 0 else 'late'} since the clocks changed: daylight saving time may be ignored"
    return Anomaly(-moved, is_proven=False, detail=detail, evidence=context.evidence())


RULE = Rule(
    "ignored_clock_change",
    CheckName.CLOCK_SHIFT,
    detect,
    warning=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "clock_change_shift_hours",
        "A fleet's daily pattern stays in place on the wall clock when daylight saving time begins or ends.",
        lambda _: Range(0, 0),
    ),
    is_last_resort=True,
)
