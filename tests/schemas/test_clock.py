from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from quarterhour.schemas.calendar import federal_holidays
from quarterhour.schemas.clock import from_wall, to_wall

ZONES = ["America/New_York", "America/Phoenix", "Europe/London", "Australia/Lord_Howe", "Asia/Kolkata"]


def milliseconds(wall):
    return int(wall.replace(tzinfo=UTC).timestamp()) * 1000


@given(st.sampled_from(ZONES), st.dates(date(2000, 1, 1), date(2025, 1, 1)))
@example("America/New_York", date(2021, 3, 14))
@example("America/New_York", date(2021, 11, 7))
@example("Australia/Lord_Howe", date(2021, 4, 4))
def test_wall_clock_times_agree_with_the_standard_library(zone, day):
    walls = [datetime(day.year, day.month, day.day) + timedelta(minutes=15 * n) for n in range(96)]
    instants = [int(wall.replace(tzinfo=ZoneInfo(zone)).timestamp()) * 1000 for wall in walls]
    assert from_wall(np.array(list(map(milliseconds, walls))), zone)[0].tolist() == instants
    shown = [milliseconds(datetime.fromtimestamp(instant / 1000, ZoneInfo(zone))) for instant in instants]
    assert to_wall(np.array(instants), zone).tolist() == shown


def test_holidays_include_their_observed_days():
    assert {date(2021, 7, 4), date(2021, 7, 5), date(2021, 6, 18), date(2021, 12, 31)} <= federal_holidays(2021)
    assert date(2020, 6, 19) not in federal_holidays(2020)
