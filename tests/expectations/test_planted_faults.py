"""A seeded cut of the gate's benchmark: each fault gives one finding, and odd but good days give none."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from quarterhour.expectations.findings import to_findings
from quarterhour.schemas.clock import day_of
from quarterhour.schemas.program.gate import Waiver
from tests.expectations.faults import cloned, frozen, replayed, scaled, set_to, shifted, zeros_for_a_shed
from tests.expectations.fleets import Feed, World, held_cells, judge, judge_quickly, simulate
from tests.expectations.odd_days import ODD_PROGRAMS
from tests.helpers import ZONE

DAY = 17  # an ordinary, warm Thursday


@cache
def summer():
    return simulate(2, days=28)


def planted(name, fault, first=DAY, days=3, world=None):
    """The faulty feed with two of its peers, which is quicker to judge than all ten feeds."""
    world = world or summer()
    feed, is_wrong = fault(world.feeds[name], first, first + days)
    kind = "thermostat" if feed.kind == "window_ac" else feed.kind
    peers = [(other, peer) for other, peer in world.feeds.items() if peer.kind == kind and other != name]
    return replace(world, feeds={name: feed} | dict(peers[:2])), is_wrong


def errors(world, *waivers, **thresholds):
    findings = to_findings(judge_quickly(world, *waivers, **thresholds), ())
    return [finding for finding in findings if finding.severity == "error"]


def spans(world, findings):
    return [
        (f.check, f.manufacturer, (f.first_day - world.first).days, (f.last_day - world.first).days) for f in findings
    ]


def test_great_expectations_and_the_quick_validator_give_the_same_verdicts():
    faults = {
        "homes": shifted(4),
        "undersized": set_to(np.nan, hours=(12, 18)),
        "room units": cloned(19),
        "heaters": scaled(4),
        "other heaters": set_to(0),
        "meters": frozen((10, 16)),
        "other meters": scaled(1000, slice(1)),
    }
    world = summer().part(DAY - 10, DAY + 2)
    world = replace(world, feeds={name: fault(world.feeds[name], 10, 12)[0] for name, fault in faults.items()})
    by_gx = judge(world)
    assert {verdict.source for verdict in by_gx if verdict.severity == "error"} == set(faults)
    assert judge_quickly(world) == by_gx


def test_units_on_timers_repeat_each_other_and_their_own_days_and_are_not_held():
    every_other_hour = np.tile(np.repeat([1.0, 0.0], 4), (30, 3 * 12))
    assert errors(World({"timers": Feed("window_ac", every_other_hour)})) == []


def test_fronts_storms_events_shops_growth_and_the_turn_of_the_season_raise_no_error():
    assert errors(simulate(3, days=70, cooling_a_day=0.35)) == []


@pytest.mark.parametrize("make", ODD_PROGRAMS)
def test_good_days_that_are_unlike_any_before_are_not_held(make):
    assert [verdict.detail for verdict in judge_quickly(make(0)) if verdict.intervals_held] == []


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
        verdict.detail
        for verdict in judge_quickly(world)
        if verdict.check == "clock_shift" and verdict.severity == "error"
    ] == []


@pytest.mark.parametrize(
    ("name", "fault", "check", "cause", "words"),
    [
        ("homes", shifted(4), "clock_shift", {"shift_hours": 4}, "4 hours late: these times look like UTC"),
        ("meters", shifted(-5, True), "clock_shift", {"shift_hours": -5}, "5 hours early"),
        ("homes", scaled(1 / 15), "scale_change", {"factor": 1 / 15}, "15 times too low: this looks like a share"),
        ("homes", scaled(0.5), "scale_change", None, "About 2 times too low"),
        ("heaters", scaled(4), "scale_change", {"factor": 4}, "4 times too high: this looks like kW sent as"),
        ("meters", scaled(1000), "scale_change", {"factor": 1000}, "1,000 times too high: this looks like Wh"),
        ("meters", scaled(2), "scale_change", None, "About 2"),
        ("meters", scaled(1000, slice(1)), "scale_change", {"factor": 1000}, "1,000 times too high"),
        ("room units", set_to(1), "scale_change", None, "Every unit ran all day and night"),
        ("meters", frozen((10, 16)), "frozen_feed", None, "The feed is frozen: the devices repeat their last reading"),
        ("meters", replayed(), "replayed_day", None, "Every value is the same as on Jun 19"),
        ("homes", cloned(19), "cloned_devices", None, "19 devices have the same value in every interval"),
        ("meters", set_to(0, slice(30)), "zero_runtime", None, "30 devices that usually run showed zero all day"),
        ("heaters", set_to(0), "zero_runtime", None, "Every device showed zero"),
        ("meters", set_to(0, hours=(10, 18)), "zero_runtime", None, "Every device showed zero from 10:00 to 18:00"),
    ],
)
def test_a_fault_is_one_finding_that_opens_with_its_cause_and_is_held_while_it_lasts(name, fault, check, cause, words):
    world, is_wrong = planted(name, fault)
    verdicts = judge_quickly(world)
    (finding,) = (finding for finding in to_findings(verdicts, ()) if finding.intervals_held)
    assert spans(world, [finding]) == [(check, name, DAY, DAY + 2)]
    assert finding.message.startswith(words)
    assert finding.cause == cause
    assert len(finding.evidence.expected) == len(finding.evidence.observed) == 24
    assert held_cells(world, name, verdicts)[is_wrong].mean() > 0.95


@pytest.mark.parametrize("fault", [frozen((10, 16)), set_to(0, hours=(10, 18)), scaled(1000, slice(1))])
def test_only_the_hours_or_the_device_that_are_wrong_are_held(fault):
    world, is_wrong = planted("meters", fault, days=1)
    assert held_cells(world, "meters", judge_quickly(world, days=DAY + 2)).sum() == pytest.approx(is_wrong.sum(), abs=3)


def test_an_error_names_the_events_that_it_puts_at_risk():
    event_day = day_of(summer().events[-1].start, ZONE)
    world, _ = planted("meters", scaled(1000), (event_day - summer().first).days, 1)
    (finding,) = errors(world)
    assert [event.start.isoformat() for event in finding.events_at_risk] == [f"{event_day}T16:00:00-04:00"]
    assert finding.message.endswith(f"It puts the event of {event_day:%b} {event_day.day} at risk.")


@pytest.mark.parametrize(
    ("fault", "thresholds"),
    [
        (frozen((10, 16)), {"frozen_hours": 7}),
        (shifted(5, True), {"clock_shift_hours": 6}),
        (scaled(4), {"scale_change_ratio": 5}),
        (scaled(4), {"fleet_devices": 61}),
        (set_to(0, hours=(10, 14)), {"zero_runtime_hours": 5}),
        (set_to(0, slice(20)), {"zero_runtime_share": 0.5}),
        (cloned(19), {"copied_devices": 21}),
    ],
)
def test_a_fault_that_is_within_the_programs_threshold_is_not_held(fault, thresholds):
    world, _ = planted("meters", fault, days=1, world=summer().alone("meters", False))
    assert any(finding.intervals_held for finding in errors(world))
    assert not any(finding.intervals_held for finding in errors(world, **thresholds))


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
    assert spans(world, [finding]) == [(check, "homes", DAY, 27)]
    assert finding.intervals_held == 0
    assert words in finding.message


def test_an_event_of_zeros_is_held_for_its_hours_alone():
    day = (day_of(summer().events[-1].start, ZONE) - summer().first).days
    world, _ = planted("homes", zeros_for_a_shed, day, 1)
    assert [(finding.check, finding.intervals_held) for finding in errors(world)] == [("implausible_shed", 60 * 12)]


def test_a_lasting_fault_never_becomes_the_norm_until_one_day_of_it_is_waived():
    world, _ = planted("meters", scaled(4), 10, 18)
    assert spans(world, errors(world)) == [("scale_change", "meters", 10, 27)]
    day = world.day(12)
    waiver = Waiver(check="scale_change", reason="New transformers", **{"from": day, "to": day})
    assert spans(world, errors(world, waiver)) == [("scale_change", "meters", 10, 11)]


@pytest.mark.parametrize(
    ("name", "fault"), [("homes", scaled(1 / 15)), ("homes", shifted(12)), ("heaters", scaled(1000))]
)
def test_one_waived_day_makes_even_what_physics_rules_out_the_norm(name, fault):
    world, _ = planted(name, fault, 0, 8, summer().part(DAY - 3, DAY + 5))
    (finding,) = errors(world)
    waiver = Waiver(check=finding.check, reason="Confirmed", **{"from": finding.first_day, "to": finding.first_day})
    assert finding.check not in [error.check for error in errors(world, waiver)]


def test_customers_who_are_away_every_monday_are_learned_from_two_waived_mondays():
    world = summer()
    for monday in (0, 7, 14):
        world, _ = planted("homes", set_to(0), monday, 1, world)
    waiver = Waiver(check="zero_runtime", reason="Closed", to=world.day(7))
    assert world.day(14) in [finding.first_day for finding in errors(world)]
    assert errors(world, waiver) == []


def test_a_doubling_that_no_peer_can_prove_is_a_warning_and_is_published():
    world, _ = planted("meters", scaled(2), days=1, world=summer().alone("meters", False))
    of_that_day = [verdict for verdict in judge_quickly(world) if verdict.first_day == world.day(DAY)]
    (verdict,) = (verdict for verdict in of_that_day if verdict.check == "scale_change")
    assert verdict.severity == "warning"
    assert verdict.intervals_held == 0
    assert "no cause was found" in verdict.detail


@pytest.mark.parametrize(("fault", "words"), [(scaled(4), "4 times too high"), (shifted(6), "6 hours late")])
def test_a_feed_that_began_wrong_and_is_mended_is_published_with_a_warning(fault, words):
    world, _ = planted("meters", fault, 0, 10)
    findings = to_findings(judge_quickly(world), ())
    changes = [finding for finding in findings if finding.check in ("scale_change", "clock_shift")]
    (finding,) = (change for change in changes if change.source == "meters" and change.first_day == world.day(10))
    assert finding.severity == "warning"
    assert finding.last_day == world.day(10)
    assert finding.message.startswith("The feed seems to have been mended")
    assert words in finding.message
    assert [finding for finding in findings if finding.severity == "error"] == []


def test_where_nothing_shows_which_side_is_right_the_finding_asks():
    world, _ = planted("meters", scaled(4), 0, 10, summer().alone("meters", False))
    assert "which are right, the new values or the earlier ones" in errors(world)[0].message


@pytest.mark.parametrize(("fault", "check"), [(shifted(4), "clock_shift"), (scaled(1 / 15), "scale_change")])
def test_a_fault_from_the_first_day_is_judged_by_peers_and_physics(fault, check):
    world, is_wrong = planted("homes", fault, 0, 28)
    verdicts = judge_quickly(world)
    assert {(verdict.check, verdict.manufacturer) for verdict in verdicts if verdict.severity == "error"} == {
        (check, "homes")
    }
    assert held_cells(world, "homes", verdicts)[is_wrong].mean() > 0.8


def test_a_device_that_stops_for_a_week_is_a_warning_and_published():
    world, _ = planted("meters", set_to(0, slice(1)), 10, 18)
    findings = to_findings(judge_quickly(world), ())
    (finding,) = (finding for finding in findings if finding.source == "meters" and finding.check == "dead_device")
    assert spans(world, [finding]) == [("dead_device", "meters", 16, 27)]
    assert finding.devices == 1
    assert finding.intervals_held == 0
