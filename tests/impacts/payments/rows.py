"""Small inputs for the payment rules."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import Estimate
from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.impacts.inputs.period import MARGIN_SLOTS
from quarterhour.impacts.payments.performance import PERFORMANCE_COLUMNS
from quarterhour.schemas.enrollment import Event
from tests.helpers import ZONE

WEDNESDAY, THURSDAY, SATURDAY = date(2021, 8, 11), date(2021, 8, 12), date(2021, 8, 14)
WINTER = {"season": "winter 2021-22", "day": date(2022, 1, 20)}
_USUAL_ROW = {
    "season": "summer 2021",
    "device_id": "m1",
    "device_type": "meter",
    "offering": None,
    "day": THURSDAY,
    "hours": 3,
    "is_measured": True,
    "kw": 100,
    "intervals_held": 0,
    "intervals_missing": 0,
    "unpaid_reason": "",
    "provisional_note": "",
}


def performance(*rows):
    """Each row says how it differs from a meter that shed 100 kW for three hours on a Thursday in summer."""
    return pd.DataFrame([_USUAL_ROW | row for row in rows], columns=list(_USUAL_ROW)).astype(PERFORMANCE_COLUMNS)


def dispatch(start_hour=16, end_hour=19, group="", day=THURSDAY):
    times = (datetime(day.year, day.month, day.day, hour, tzinfo=ZoneInfo(ZONE)) for hour in (start_hour, end_hour))
    return Dispatch((Event(*(int(time.timestamp()) * 1000 for time in times), group),), ZONE)


def estimate_of(reduction_by_slot):
    """The estimate of one device."""
    baseline = np.pad(np.array([reduction_by_slot], float), [(0, 0), (MARGIN_SLOTS, MARGIN_SLOTS)])
    return Estimate.from_model(np.zeros(baseline.shape), baseline, np.array([None]))
