"""The records that matter beyond their own day."""

from datetime import date

import numpy as np
import pytest

from quarterhour.conversion.carry_over.records import carry_over_records, day_edges, records_for_window
from quarterhour.conversion.feed import Feed
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Shape
from tests.conversion.direct import at, reading, records_of, row, state
from tests.helpers import ZONE

AUGUST_12 = day_window(date(2021, 8, 12), ZONE)


def starts(records):
    return sorted(records["start"].to_pylist())


def test_states_and_register_readings_carry_and_rows_do_not():
    assert carry_over_records(records_of([state("14:00", "on")]), Shape.STATE_CHANGE).num_rows == 1
    assert carry_over_records(records_of([row("14:00", cool_minutes=1)]), Shape.RUNTIME).num_rows == 0
    assert starts(carry_over_records(records_of([row("14:00", kwh=1), reading("15:00", 1)]), Shape.ENERGY)) == [
        at("15:00")
    ]


def test_a_day_needs_the_rows_that_overlap_it():
    needed = [row("2021-08-11 23:50", cool_minutes=1), row("23:59", cool_minutes=1)]
    others = [row("2021-08-11 23:45", cool_minutes=1), row("2021-08-13 00:00", cool_minutes=1)]
    assert starts(records_for_window(records_of(others, needed), AUGUST_12, Shape.RUNTIME, ZONE)) == starts(
        records_of(needed)
    )


def test_a_day_needs_the_last_earlier_value_of_each_field_of_each_device():
    needed = [
        state("2021-08-01 10:00", "on", mode="cool"),
        state("2021-08-02 10:00", "on", device="b"),
        state("2021-08-11 23:59:59.999", "off"),
        state("00:00", "on"),
    ]
    others = [state("2021-08-11 10:00", "on"), state("2021-08-13 00:00", "off")]
    selected = records_for_window(records_of(others, needed), AUGUST_12, Shape.STATE_CHANGE, ZONE)
    assert starts(selected) == starts(records_of(needed))


def test_a_sources_first_day_needs_only_its_own_states():
    assert starts(records_for_window(records_of([state("14:00", "on")]), AUGUST_12, Shape.STATE_CHANGE, ZONE)) == [
        at("14:00")
    ]


def test_a_day_needs_the_readings_of_the_days_beside_it_and_one_more_on_each_side():
    times = ["10 23:00", "11 00:00", "11 12:00", "12 12:00", "13 12:00", "13 23:59", "14 00:00"]
    needed = [reading(f"2021-08-{time}", 1) for time in times]
    others = [reading("2021-08-10 22:00", 1), reading("2021-08-14 01:00", 1)]
    others += [row("2021-08-11 13:00", kwh=1), row("2021-08-13 13:00", kwh=1)]
    assert starts(records_for_window(records_of(others, needed), AUGUST_12, Shape.ENERGY, ZONE)) == starts(
        records_of(needed)
    )


@pytest.mark.parametrize(("shape", "hours"), [(Shape.STATE_CHANGE, [3]), (Shape.ENERGY, [1, 3])])
@pytest.mark.parametrize("days", [(11, 12), (1, 30)])
def test_the_edges_of_a_day_are_kept_for_each_device_and_file(shape, hours, days):
    """Each device and file has its own minute, so that no two groups share a time."""

    def readings(file, hours):
        return [
            reading(f"2021-08-{day:02} {hour:02}:{file}{device}", 1, device=str(device))
            for day in days
            for hour in hours
            for device in range(2)
        ]

    records = records_of(readings(0, [1, 2, 3]), readings(1, [1, 2, 3]), first_id=5)
    day = np.tile(np.repeat(days, 6), 2) + 18_000
    assert starts(day_edges(records, day, shape)) == starts(records_of(readings(0, hours), readings(1, hours)))


@pytest.mark.parametrize(
    ("connector", "settings"),
    [
        ("energy", {"max_gap_hours": 48}),
        ("state_change", {"max_hold_on_hours": 25, "max_hold_off_hours": 1}),
        ("state_change", {"max_hold_on_hours": 1, "max_hold_off_hours": 48}),
    ],
)
def test_a_record_reaches_as_many_days_as_it_can_last_and_one_more(connector, settings):
    feed = Feed.of(Source(name="a", connector=connector, **settings))
    assert feed.days_reached({20, 10, 11}, last_day=21) == {10, 11, 12, 13, 14, 20, 21}
    assert feed.days_reached(set(), last_day=21) == set()
