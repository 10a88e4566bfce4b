"""The gate gives verdicts, and never raises an exception, whatever the numbers are."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quarterhour.expectations.findings import to_findings
from quarterhour.schemas.clock import HOUR, day_window
from quarterhour.schemas.enrollment import Event
from tests.expectations.fleets import HOURS, Feed, World, judge
from tests.helpers import ZONE, runtime_day, source, table, times

DAYS = 6
FIRST_DAYS = [date(2021, 6, 7), date(2021, 3, 10), date(2021, 11, 3)]  # the last two run into a change of the clocks
CHANGES = {
    "none": lambda day, _: day,
    "zeros": lambda day, _: 0 * day,
    "nothing sent": lambda day, _: np.nan * day,
    "one value": lambda day, _: 1 + 0 * day,
    "negative": lambda day, _: -day,
    "tiny": lambda day, _: 1e-30 * day,
    "small": lambda day, _: day / 15,
    "large": lambda day, _: 1000 * day,
    "huge": lambda day, _: 1e30 * day,
    "late": lambda day, _: np.roll(day, 20, axis=1),
    "frozen": lambda day, _: day[:, :1] + 0 * day,
    "cloned": lambda day, _: day[:1] + 0 * day,
    "sentinels": lambda day, rng: -1.0 * rng.integers(2, size=day.shape),
    "holes": lambda day, rng: np.where(rng.random(day.shape) < 0.9, np.nan, day),
    "one interval": lambda day, rng: np.where(np.arange(96) == rng.integers(96), day, np.nan),
    "half at zero": lambda day, _: day * (np.arange(len(day)) % 2)[:, None],
    "afternoon at zero": lambda day, _: day * ((HOURS < 12) | (HOURS >= 19)),
}


@st.composite
def feeds(draw, kind):
    rng, devices = np.random.default_rng(draw(st.integers(0, 99))), draw(st.sampled_from([1, 5, 24]))
    names = draw(st.lists(st.just("none") | st.sampled_from(list(CHANGES)), min_size=DAYS, max_size=DAYS))
    shape = 0.1 + np.exp(-((HOURS - 16) ** 2) / 18)
    load = np.hstack([CHANGES[name](shape * rng.uniform(0.5, 0.9, (devices, 96)), rng) for name in names])
    outdoor_f = draw(st.sampled_from([None, np.tile(70 + 20 * shape, DAYS), np.full(96 * DAYS, -40.0)]))
    return Feed(kind, load, draw(st.sampled_from([None, np.full(load.shape, 75.0)])), outdoor_f)


@st.composite
def worlds(draw):
    kind, first = draw(st.sampled_from(["thermostat", "window_ac", "hpwh", "meter"])), draw(st.sampled_from(FIRST_DAYS))
    fleets = draw(st.lists(feeds(kind), min_size=1, max_size=3))
    start = day_window(first, ZONE).start + HOUR * draw(st.integers(0, 24 * DAYS))
    event = Event(start, start + draw(st.sampled_from([HOUR // 6, 3 * HOUR, 30 * HOUR])))
    return World({f"fleet {number}": feed for number, feed in enumerate(fleets)}, (event,), first)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=settings().max_examples // 2)
@given(worlds())
def test_any_numbers_give_findings_that_can_be_read(world):
    for finding in to_findings(judge(world), ()):
        assert not {"nan", "inf", "nan%", "inf%"} & set(finding.message.split())
        assert all(np.isfinite(value) and value for value in (finding.cause or {}).values())


def test_a_sentinel_of_minus_one_is_held_and_the_source_beside_it_is_published(project):
    rng = np.random.default_rng(0)
    rows = [(f"t{n}", time, -rng.integers(2), 90) for n in range(12) for time in times("2021-08-12")]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes,outdoor_temp_f", *rows))
    project.write("b/1.csv", runtime_day("2021-08-12", ["good"]))
    assert project.program(source("a"), source("b")).backfill().status == 3
    assert project.findings("out_of_range")[0]["amount"] == sum(minutes < 0 for _, _, minutes, _ in rows)
    assert (project.intervals().device_id == "good").sum() == 96
