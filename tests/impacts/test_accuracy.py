from datetime import date

import pytest

from quarterhour.impacts.accuracy import placebo_periods
from tests.impacts.site import hourly_table, store_loads, study_of


def placebo_days_around_the_new_year(project, extra=""):
    """The 21st of each month is its hottest day. Up to December 14, a day has too few baseline days before it."""
    first, last, warnings = date(2020, 12, 1), date(2021, 1, 29), []
    weather = hourly_table("outdoor_temp_f", lambda day, _: 70 - abs(day.day - 21.25) - day.month / 100, first, last)
    store_loads(project, lambda *_: 100, events=[last], first=first, extra=extra, weather=weather)
    periods = placebo_periods(study_of(project, warnings.append))
    assert warnings == []
    return [f"{period.day:%m-%d}" for period in periods]


def test_placebos_are_each_years_hottest_days(project):
    december, january = ["12-18", "12-21", "12-22", "12-23", "12-24"], ["01-19", "01-20", "01-21", "01-22", "01-25"]
    assert placebo_days_around_the_new_year(project) == december + january


def test_a_summer_that_crosses_the_new_year_has_one_set_of_placebos(project):
    days = placebo_days_around_the_new_year(project, "[impacts]\nsummer_months = [12, 1, 2]\n")
    assert days == ["12-21", "12-22", "01-20", "01-21", "01-22"]


def test_accuracy_on_the_five_highest_days(project):
    """Load rises by 1 kW each weekday, so a plain ten-day mean is 5.5 kW short, and an additive adjustment exact."""
    first = date(2021, 7, 12)
    store_loads(project, lambda _, day, hour: 100 + (day - first).days // 7 * 5 + day.weekday(), first=first)
    outcome = project.run("accuracy")
    assert "16:00 to 19:00 on 2021-08-05, 2021-08-06, 2021-08-09, 2021-08-10, 2021-08-11" in outcome.err
    assert "lacks temperatures" in outcome.err
    rows = outcome.rows.set_index("method")[["bias_percent", "cvrmse_percent"]]
    assert list(rows.loc["unadjusted"]) == pytest.approx([-550 / 120, 550 / 120])
    assert list(rows.loc["iso-ne"]) == [0, 0]
    assert len(rows) == 5
