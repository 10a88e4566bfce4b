"""Which season a day belongs to, for any `summer_months` and `winter_months`."""

from datetime import date

import pytest

from quarterhour.schemas.program.impacts import Impacts


def seasons(settings, *months):
    return [settings.season_of(date.fromisoformat(f"{month}-15")) for month in months]


def test_the_default_summer_is_may_to_october_and_the_rest_is_winter():
    assert seasons(Impacts(), "2021-05", "2021-10") == ["summer 2021"] * 2
    assert seasons(Impacts(), "2021-11", "2021-12", "2022-01", "2022-04") == ["winter 2021-22"] * 4
    assert seasons(Impacts(), "2099-12") == ["winter 2099-00"]


@pytest.mark.parametrize("months", [[12, 1, 2], [1, 2, 12], [10, 12, 1, 2]])
def test_a_summer_that_crosses_the_new_year_has_the_year_of_its_first_month(months):
    found = seasons(Impacts(summer_months=months), "2021-02", "2021-12", "2022-01", "2022-02", "2022-12")
    assert found == ["summer 2020", "summer 2021", "summer 2021", "summer 2021", "summer 2022"]


def test_a_summer_may_skip_december():
    assert seasons(Impacts(summer_months=[11, 1]), "2021-11", "2022-01") == ["summer 2021"] * 2


def test_a_southern_winter_is_one_season_within_its_year():
    southern = Impacts(summer_months=[12, 1, 2], winter_months=[6, 7, 8])
    assert seasons(southern, "2021-03", "2021-06", "2021-07", "2021-11") == ["winter 2021"] * 4


def test_a_winter_that_is_paid_from_january_still_begins_when_summer_ends():
    assert seasons(Impacts(winter_months=[1, 2]), "2021-11", "2022-01") == ["winter 2021-22"] * 2


def test_a_summer_whose_gaps_are_equal_stays_within_the_calendar_year():
    settings = Impacts(summer_months=[1, 6, 7, 8])
    assert seasons(settings, "2021-01", "2021-08") == ["summer 2021"] * 2
    assert seasons(settings, "2021-09", "2022-05") == ["winter 2021-22"] * 2


def test_with_no_summer_a_winter_begins_in_july_unless_that_would_split_it():
    assert seasons(Impacts(summer_months=[]), "2021-06", "2021-07") == ["winter 2020-21", "winter 2021-22"]
    assert seasons(Impacts(summer_months=[], winter_months=[6, 7]), "2021-06", "2021-07") == ["winter 2021-22"] * 2


@pytest.mark.parametrize("summer_length", range(1, 12))
def test_every_unbroken_summer_and_the_winter_after_it_are_one_season_each(summer_length):
    for first in range(12):
        days = [date(2021 + month // 12, month % 12 + 1, 1) for month in range(first, first + 12)]
        summer, winter = days[:summer_length], days[summer_length:]
        settings = Impacts(summer_months=[day.month for day in summer], winter_months=[day.month for day in winter])
        suffix = "" if winter[0].year == winter[-1].year else "-22"
        assert {settings.season_of(day) for day in summer} == {"summer 2021"}
        assert {settings.season_of(day) for day in winter} == {f"winter {winter[0].year}{suffix}"}
