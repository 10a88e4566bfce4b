"""The rules that decide what a meter download's numbers mean, and how a meter's series are counted once."""

import math

import pytest

from quarterhour.connectors.api import UnreadableFile
from quarterhour.connectors.formats.meters.download.columns import find_layout
from quarterhour.connectors.formats.meters.download.netting import (
    add_parts,
    join_tables_and_drop_copies,
    merge_series,
    net_use,
    take_finest,
    take_total,
)
from quarterhour.connectors.formats.meters.download.preamble import Preamble
from quarterhour.connectors.formats.meters.download.series import Reading, Series, rises_like_a_register
from quarterhour.connectors.formats.meters.download.tables import find_tables
from quarterhour.connectors.formats.meters.download.values import assume_kwh, length_in_seconds, stated_units
from quarterhour.connectors.formats.meters.download.vocabulary import KW, KWH, WH, Flow

BLANK = math.nan


def series_of(values, name="Usage", flow=Flow.UNSTATED, seconds=None, first_hour=0, **kind):
    series = Series(name, flow, **kind)
    for hour, value in enumerate(values, first_hour):
        series.add(f"{hour}:00", Reading(value, seconds, is_estimated=False, line=hour + 2))
    return series


def values_of(series):
    return list(series.known_values.values())


@pytest.mark.parametrize(
    ("above", "header", "cells", "mapped", "units"),
    [
        ("UOM,Wh", "Usage (kWh),Unit", "1,Wh", {"kw": "Usage (kWh)"}, [KW]),
        ("UOM,Wh", "Usage (kWh),Unit", "1,Wh", {}, [KWH]),
        ("UOM,Wh", "Usage,Unit", "1,kW", {}, [KW]),
        ("UOM,Wh", "Usage", "1 kWh", {}, [WH]),
        ("", "Usage", "1 kWh", {}, [KWH]),
        ("", "Usage", "1", {}, None),
    ],
    ids=["setting", "header", "column", "preamble", "cell", "nowhere"],
)
def test_the_most_direct_statement_of_a_unit_wins(above, header, cells, mapped, units):
    [table], _ = find_tables([above, f"Start,{header}", f"7/13/2024 0:00,{cells}"], mapped)
    preamble = Preamble()
    preamble.add(table.preamble)
    assert stated_units(table, find_layout(table, mapped), 1, preamble, mapped) == units


@pytest.mark.parametrize(("header", "numbers"), [("Usage", [0.4, 2]), ("Usage", [60.5, 70]), ("Meter Read", [5000])])
def test_values_without_a_unit_are_taken_for_kwh_with_a_warning(header, numbers):
    notes = []
    assert assume_kwh(header, numbers, notes) == KWH
    assert "taken for kWh" in notes[0]


@pytest.mark.parametrize(("header", "numbers"), [("Usage", [400, 620, BLANK]), ("Demand", [0.4])])
def test_values_without_a_unit_that_look_like_wh_or_a_power_are_refused(header, numbers):
    with pytest.raises(UnreadableFile, match="do not look like a home's kWh"):
        assume_kwh(header, numbers, [])


@pytest.mark.parametrize(
    ("cell", "header", "seconds"),
    [
        ("0:15", "Duration", 900),
        ("PT30M", "Duration", 1800),
        ("15", "Duration", 900),
        ("900", "Duration", 900),
        ("60", "Duration (seconds)", 60),
        ("0.5", "Duration (hours)", 1800),
        ("short", "Duration", None),
    ],
)
def test_a_length_takes_its_unit_from_its_cell_its_header_or_its_size(cell, header, seconds):
    assert length_in_seconds(cell, header) == seconds


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([5000, 5001, 5001, 5002, 5003, 5004, 5005], True),
        ([5000, 5001, 5002, 5003, 5004, 5005], False),
        ([5000, 5001, 5000, 5002, 5003, 5004, 5005], False),
        ([1, 2, 3, 4, 5, 6, 7], False),
        ([5] * 7, False),
    ],
    ids=["register", "too few", "falls", "large steps", "constant"],
)
def test_a_register_rises_in_small_steps_for_long_enough(values, expected):
    assert rises_like_a_register(series_of(values)) is expected


def test_tables_of_one_name_and_different_times_are_joined():
    [joined] = join_tables_and_drop_copies([series_of([1, 2]), series_of([3], first_hour=2)])
    assert values_of(joined) == [1, 2, 3]


def test_a_copy_is_dropped_and_a_different_series_is_kept():
    distinct = join_tables_and_drop_copies([series_of([1], "A"), series_of([1], "B"), series_of([2], "C")])
    assert [series.name for series in distinct] == ["A", "C"]


def test_of_several_lengths_the_finest_is_taken():
    notes = []
    finest = take_finest([series_of([4], seconds=3600), series_of([1, 1, 1, 1], seconds=900)], notes)
    assert values_of(finest) == [1, 1, 1, 1]
    assert "(15 minutes)" in notes[0]


@pytest.mark.parametrize("other_seconds", [900, None])
def test_no_series_is_finest_if_the_lengths_are_equal_or_unknown(other_seconds):
    assert take_finest([series_of([1], seconds=900), series_of([2], seconds=other_seconds)], []) is None


@pytest.mark.parametrize("total", [[3, 7], [3.01, 6.99]], ids=["exact", "rounded"])
def test_a_series_that_is_the_sum_of_the_others_is_taken(total):
    assert values_of(take_total([series_of([1, 4]), series_of(total), series_of([2, 3])], [])) == total


@pytest.mark.parametrize("net", [[-1, 1], [1, -1]])
def test_a_first_series_that_is_the_difference_of_the_other_two_is_taken(net):
    assert values_of(take_total([series_of(net), series_of([1, 4]), series_of([2, 3])], [])) == net


def test_no_series_is_the_total_if_the_sum_is_off_by_more_than_rounding():
    assert take_total([series_of([1, 4]), series_of([3.02, 7]), series_of([2, 3])], []) is None


@pytest.mark.parametrize(
    ("parts", "total"),
    [([[1, 0, BLANK], [0, 2, 0], [0, 0, 3]], [1, 2, 3]), ([[1, 2], [0, -3]], [1, -1])],
    ids=["tariffs", "signed export"],
)
def test_series_that_cannot_hold_the_same_energy_are_added(parts, total):
    assert values_of(add_parts([series_of(part) for part in parts], [])) == total


def test_series_that_no_rule_fits_are_refused_by_name():
    with pytest.raises(UnreadableFile, match="'House', 'Garage'"):
        merge_series([series_of([1, 2], "House"), series_of([0, 3], "Garage")], [])


@pytest.mark.parametrize("exports", [[0, 3], [0, -3]])
def test_an_export_is_subtracted_whatever_its_sign(exports):
    net = net_use([series_of([1, 2], flow=Flow.IMPORT), series_of(exports, flow=Flow.EXPORT)], [])
    assert values_of(net) == [1, -1]


def test_a_usage_that_goes_below_zero_is_already_the_net():
    notes = []
    assert values_of(net_use([series_of([1, -1]), series_of([0, 3], flow=Flow.EXPORT)], notes)) == [1, -1]
    assert "was not subtracted" in notes[0]


def test_a_stated_net_wins_and_its_parts_fill_its_blanks():
    parts = [series_of([1, 2], flow=Flow.IMPORT), series_of([0, 3], flow=Flow.EXPORT)]
    assert values_of(net_use([series_of([9, BLANK], flow=Flow.NET), *parts], [])) == [9, -1]


def test_energy_is_preferred_to_power_and_to_a_register():
    others = [series_of([4], is_power=True), series_of([5000], is_register=True)]
    assert values_of(net_use([*others, series_of([1])], [])) == [1]
