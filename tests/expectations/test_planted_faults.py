"""A seeded cut of the gate's benchmark: each fault gives one finding, and odd but good days give none."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from quarterhour.expectations.findings import to_findings
from quarterhour.schemas.clock import day_of
from quarterhour.schemas.program.gate import Waiver
from tests.expectations.fleets import (
    Feed,
    World,
    cloned,
    held_cells,
    judge,
    replayed,
    scaled,
    set_to,
    shifted,
    simulate,
    zeros_for_a_shed,
)
from tests.helpers import ZONE

DAY = 17  # an ordinary, warm Thursday


@cache
def summer():
    return simulate(2, days=28)


def planted(name, fault, first=DAY, days=3, world=None):
    world = world or summer()
    feed, is_wrong = fault(world.feeds[name], first, first + days)
    return replace(world, feeds=world.feeds | {name: feed}), is_wrong


def errors(world, *waivers):
    findings = to_findings(judge(world, *waivers), ())
    return [finding for finding in findings if finding.severity == "error"]


def spans(world, findings):
    return [
        (f.check, f.manufacturer, (f.first_day - world.first).days, (f.last_day - world.first).days) for f in findings
    ]


def test_fronts_storms_events_shops_growth_and_the_turn_of_the_season_raise_no_error():
    assert errors(simulate(3, days=98, cooling_a_day=0.25)) == []


@pytest.mark.parametrize("devices", [15, 200])
def test_a_load_that_keeps_no_hours_is_never_taken_for_a_shifted_one(devices):
    def flat(seed):
        is_on = np.random.default_rng(seed).random((devices, 60 * 96 // 20 + 1)) < 0.4
        lags = np.random.default_rng(seed).integers(0, 20, devices)
        return np.array([np.repeat(row, 20)[lag : lag + 60 * 96] for row, lag in zip(is_on, lags, strict=True)], float)

    world = World(
        {f"units {seed}": Feed("window_ac", flat(seed), np.full((devices, 60 * 96), 75.0)) for seed in range(4)}
    )
    assert [
        verdict.detail for verdict in judge(world) if verdict.check == "clock_shift" and verdict.severity == "error"
    ] == []


@pytest.mark.parametrize(
    ("name", "fault", "check", "words"),
    [
        ("homes", shifted(4), "clock_shift", "4 hours late. These times look like UTC"),
        ("meters", shifted(-3), "clock_shift", "3 hours early"),
        ("homes", scaled(1 / 15), "scale_change", "fractions for minutes"),
        ("homes", scaled(0.5), "scale_change", "its own history and the other manufacturers and the weather"),
        ("heaters", scaled(4), "scale_change", "kW for kWh"),
        ("room units", set_to(1), "scale_change", "switched on"),
        ("meters", replayed(), "replayed_day", "the same as on Jun 19"),
        ("homes", cloned(19), "cloned_devices", "the same value in every interval"),
        ("homes", set_to(0, slice(30)), "zero_runtime", "of the fleet showed zero all day"),
        ("heaters", set_to(0), "zero_runtime", "all of them showed zero"),
        ("meters", set_to(0, hours=(10, 18)), "zero_runtime", "hours in which they usually run"),
    ],
)
def test_a_fault_is_one_finding_with_its_cause_and_is_held_for_as_long_as_it_lasts(name, fault, check, words):
    world, is_wrong = planted(name, fault)
    verdicts = judge(world)
    (finding,) = (finding for finding in to_findings(verdicts, ()) if finding.severity == "error")
    assert spans(world, [finding]) == [(check, name, DAY, DAY + 2)]
    assert words in finding.message
    assert len(finding.evidence.expected) == len(finding.evidence.observed) == 24
    assert held_cells(world, name, verdicts)[is_wrong].mean() > 0.95


@pytest.mark.parametrize(
    ("fault", "check", "words"),
    [
        (set_to(np.nan, hours=(12, 18)), "data_gap", "no data from 12:00 to 18:00"),
        (set_to(np.nan, slice(30)), "fleet_dropout", "50% of the usual devices"),
    ],
)
def test_missing_hours_and_devices_are_errors_that_hold_nothing_and_never_become_usual(fault, check, words):
    world, _ = planted("homes", fault, days=11)
    (finding,) = errors(world)
    assert (spans(world, [finding]), finding.intervals_held) == ([(check, "homes", DAY, 27)], 0)
    assert words in finding.message


def test_an_event_of_zeros_is_held_for_its_hours_alone():
    day = (day_of(summer().events[-1].start, ZONE) - summer().first).days
    world, _ = planted("homes", zeros_for_a_shed, day, 1)
    assert [(finding.check, finding.intervals_held) for finding in errors(world)] == [("implausible_shed", 60 * 12)]


def test_a_lasting_fault_never_becomes_the_norm_until_one_day_of_it_is_waived():
    world, _ = planted("meters", scaled(3), 10, 18)
    assert spans(world, errors(world)) == [("scale_change", "meters", 10, 27)]
    day = world.day(12)
    waiver = Waiver(check="scale_change", reason="New transformers", **{"from": day, "to": day})
    assert spans(world, errors(world, waiver)) == [("scale_change", "meters", 10, 11)]


@pytest.mark.parametrize(("has_temperatures", "severity"), [(True, "error"), (False, "warning")])
def test_it_claims_less_as_it_knows_less(has_temperatures, severity):
    world, _ = planted("homes", scaled(0.25), days=1, world=summer().alone("homes", has_temperatures))
    on_the_day = [verdict for verdict in judge(world) if verdict.first_day == world.day(DAY)]
    assert [verdict.severity for verdict in on_the_day if verdict.check == "scale_change"] == [severity]


@pytest.mark.parametrize(("fault", "check"), [(shifted(4), "clock_shift"), (scaled(1 / 15), "scale_change")])
def test_a_fault_from_the_first_day_is_judged_by_peers_and_physics(fault, check):
    world, is_wrong = planted("homes", fault, 0, 28)
    verdicts = judge(world)
    assert {(verdict.check, verdict.manufacturer) for verdict in verdicts if verdict.severity == "error"} == {
        (check, "homes")
    }
    assert held_cells(world, "homes", verdicts)[is_wrong].mean() > 0.8


def test_a_device_that_stops_for_a_week_is_a_warning_and_published():
    world, _ = planted("meters", set_to(0, slice(1)), 10, 18)
    (finding,) = (one for one in to_findings(judge(world), ()) if one.source == "meters" and one.check == "dead_device")
    assert (spans(world, [finding]), finding.devices, finding.intervals_held) == (
        [("dead_device", "meters", 16, 27)],
        1,
        0,
    )
