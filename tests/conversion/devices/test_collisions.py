"""One device id in two sources, or under two manufacturers."""

from datetime import date

import pytest

from quarterhour.conversion.convert import convert
from quarterhour.schemas.clock import Window
from quarterhour.schemas.vocabulary import Flag
from tests.conversion.direct import ALL_TIME, Result, at, context_for, convert_files, records_of, row
from tests.helpers import source, steady_day, table


def backfill_two_sources(project, **second):
    project.write("a/1.csv", steady_day("2021-08-10", 5, ["1001", "own"]))
    project.write("b/1.csv", steady_day("2021-08-10", 6, ["1001"]))
    project.program(source("a"), source("b", **second)).backfill()


def test_one_id_from_two_manufacturers_holds_both(project):
    backfill_two_sources(project)
    held = project.held()
    assert held.groupby("manufacturer").held_by.agg(set).to_dict() == {
        "OEM A": {"id_collision"},
        "OEM B": {"id_collision"},
    }
    assert len(held) == 192
    assert set(project.intervals().device_id) == {"own"}


def test_a_prefix_keeps_the_two_devices_apart(project):
    backfill_two_sources(project, id_prefix="b-")
    assert set(project.intervals().device_id) == {"1001", "b-1001", "own"}
    assert project.findings(severity="error") == []


FIRST = [row("14:00", device="own", cool_minutes=3), row("14:00", device="shared", cool_minutes=3)]
SECOND = [row(time, device=device, cool_minutes=9) for device in ("shared", "z") for time in ("14:00", "14:15")]


def two_sources(manufacturers, first=FIRST, second=SECOND, window=ALL_TIME, **sections):
    """The program file lists source z, then a source with no records, and then source a."""
    sources = [
        {"name": name, "connector": "runtime", "manufacturer": manufacturer}
        for name, manufacturer in (("z", manufacturers[0]), ("idle", None), ("a", manufacturers[1]))
    ]
    records = {"a": records_of(second, first_id=1), "z": records_of(first)}
    return [Result(converted) for converted in convert(records, window, context_for(sources, [0, 1], {}, **sections))]


def test_only_the_shared_id_collides_and_both_sources_keep_its_intervals():
    first, second = two_sources(["A", "B"])
    assert first.has(Flag.ID_COLLISION) == [False, True]
    assert second.has(Flag.ID_COLLISION) == [True, True, False, False]
    assert second.outcomes == ["used"] * 4


@pytest.mark.parametrize("manufacturers", [["OEM Z", "oem  z"], [None, "B"], ["A", None]], ids=str)
def test_where_one_manufacturers_sources_overlap_the_first_listed_wins(manufacturers):
    first, second = two_sources(manufacturers)
    assert first.source == ["z", "z"]
    assert first.runtime_minutes == [3, 3]
    assert list(zip(second.device_id, second.times, strict=True)) == [
        ("shared", "14:15"),
        ("z", "14:00"),
        ("z", "14:15"),
    ]
    assert second.converted.accounts().to_pylist() == [{"file": 1, "used": 3, "duplicate": 0, "superseded": 1}]
    assert not any(first.has(Flag.ID_COLLISION) + second.has(Flag.ID_COLLISION))


@pytest.mark.parametrize(
    ("scope", "is_waived"),
    [
        ({}, True),
        ({"source": "a"}, True),
        ({"manufacturer": "A"}, True),
        ({"from": date(2021, 8, 12)}, True),
        ({"to": date(2021, 8, 11)}, False),
    ],
    ids=str,
)
def test_a_waiver_says_that_the_two_are_one_device(scope, is_waived):
    waiver = {"check": "id_collision", "reason": "Rebranded", **scope}
    first, second = two_sources(["A", "B"], window=Window(at("00:00"), at("23:00")), waivers=[waiver])
    assert first.has(Flag.ID_COLLISION) == [False, not is_waived]
    assert second.device_id.count("shared") == (1 if is_waived else 2)


def test_the_manufacturer_in_a_record_outranks_its_sources():
    first, _ = two_sources(["A", "A"], second=[record | {"manufacturer": "B"} for record in SECOND])
    assert first.has(Flag.ID_COLLISION) == [False, True]


@pytest.mark.parametrize("side", ["first", "second"])
def test_a_device_without_an_interval_in_the_window_collides_with_nothing(side):
    before_the_window = {side: [row("12:00", device="shared", cool_minutes=3)]}
    first, second = two_sources(["A", "B"], window=Window(at("14:00"), at("15:00")), **before_the_window)
    assert set(first.has(Flag.ID_COLLISION) + second.has(Flag.ID_COLLISION)) == {False}


def test_rows_of_one_source_can_collide_too(project):
    rows = [("1001", "A", "14:00"), ("1001", "B", "14:15"), ("7", "A", "14:00"), ("7", "a", "14:15")]
    outcome = project.convert(
        table("device_id,manufacturer,timestamp,cool_minutes", *((d, m, f"2021-08-10 {t}", 5) for d, m, t in rows))
    )
    assert outcome.status == 3
    assert set(outcome.rows.device_id) == {"7"}
    assert "id_collision" in outcome.err


@pytest.mark.parametrize(("time", "collides"), [("13:45", False), ("14:00", True), ("15:00", False)])
def test_only_the_manufacturers_named_in_the_window_collide(time, collides):
    rows = [row("14:15", cool_minutes=5, manufacturer="A"), row(time, cool_minutes=5, manufacturer="B")]
    result = convert_files("runtime", rows, window=Window(at("14:00"), at("15:00")))
    assert set(result.has(Flag.ID_COLLISION)) == {collides}
