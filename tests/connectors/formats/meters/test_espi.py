"""The rules that describe each block of a Green Button feed, and that count a meter's energy once."""

import pytest

from quarterhour.connectors.api import UnreadableFile
from quarterhour.connectors.formats.meters.espi.blocks import (
    Block,
    describe_by_own_fields,
    find_blocks,
    meter_id_in_addresses,
    unlinked_usage_point,
)
from quarterhour.connectors.formats.meters.espi.channels import Channel, Direction, IntervalReading, choose_readings
from quarterhour.connectors.formats.meters.espi.feed import Entry
from quarterhour.connectors.formats.meters.espi.reader import (
    is_electricity_in_wh,
    is_register,
    writes_local_time_as_utc,
)

MIDNIGHT_UTC = 1_720_828_800


def entry(resource, address, related=(), up=(), **fields):
    return Entry(resource, {"self": [address], "related": list(related), "up": list(up)}, fields)


def block(address="", value="500", start=MIDNIGHT_UTC, **fields):
    return Entry("IntervalBlock", {"self": [address]}, fields, [{"start": str(start), "value": value}])


def channel(direction, values, seconds=900, is_register=False):
    starts = range(0, seconds * len(values), seconds)
    readings = [
        IntervalReading(0, start, start, seconds, kwh, False) for start, kwh in zip(starts, values, strict=True)
    ]
    return Channel(direction, is_register, readings)


def chosen_from(*channels):
    return [(name, reading.kwh) for name, reading in choose_readings(channels)]


def test_links_give_a_block_its_reading_type_and_meter_wherever_those_stand():
    entries = [
        entry("UsagePoint", "/UsagePoint/7001", related=["/readings"], serviceKind="0"),
        entry("UsagePoint", "/UsagePoint/7002", serviceKind="1"),
        entry("MeterReading", "/readings/1", related=["/types/wh", "/blocks"], up=["/readings"]),
        entry("ReadingType", "/types/therms", uom="169"),
        block("/blocks/1"),
        entry("ReadingType", "/types/wh", uom="72"),
    ]
    [found] = find_blocks(entries, [])
    assert found.description == {"uom": "72", "serviceKind": "0"}
    assert found.device_id == "7001"


def test_a_block_without_links_takes_the_nearest_reading_type_before_it_or_else_the_first():
    entries = [block(), entry("ReadingType", "/1", uom="72"), block(), entry("ReadingType", "/2", uom="169"), block()]
    assert [found.description["uom"] for found in find_blocks(entries, [])] == ["72", "72", "169"]


def test_a_block_without_links_belongs_to_the_usage_point_in_its_address_or_to_the_only_one():
    first, second = entry("UsagePoint", "/points/1"), entry("UsagePoint", "/points/12")
    assert unlinked_usage_point(block("/points/12/blocks/1"), [first, second]) is second
    assert unlinked_usage_point(block("/blocks/1"), [first]) is first
    assert unlinked_usage_point(block("/blocks/1"), [first, second]) is None


@pytest.mark.parametrize(("unit", "power_of_ten"), [("kWh", "3"), ("Wh", "0")])
def test_a_block_can_state_its_own_unit_and_length(unit, power_of_ten):
    notes = []
    description = describe_by_own_fields(block(unitOfMeasure=unit, secondsPerInterval="900"), notes)
    assert description["powerOfTenMultiplier"] == power_of_ten
    assert description["intervalLength"] == "900"
    assert notes == []


def test_decimal_values_without_a_unit_are_taken_for_kwh_with_a_warning():
    notes = []
    assert describe_by_own_fields(block(value="0.5"), notes)["powerOfTenMultiplier"] == "3"
    assert "taken for kWh" in notes[0]


@pytest.mark.parametrize("unclear", [block(value="500"), block(value="0.5", unitOfMeasure="therms")])
def test_whole_values_without_a_unit_and_unknown_units_are_refused(unclear):
    with pytest.raises(UnreadableFile, match="the unit is unknown"):
        describe_by_own_fields(unclear, [])


@pytest.mark.parametrize(
    ("address", "device_id"),
    [
        ("/RetailCustomer/9/UsagePoint/1/MeterReading/1", "9-1"),
        ("/RetailCustomer/9/UsagePoint/5550001/MeterReading/1", "5550001"),
        ("/IntervalBlock/1", ""),
    ],
)
def test_a_short_meter_id_is_prefixed_with_its_customers(address, device_id):
    assert meter_id_in_addresses(block(address), None) == device_id


@pytest.mark.parametrize(
    ("description", "expected"),
    [({"uom": "72"}, True), ({"uom": "72", "commodity": "7"}, False), ({"uom": "38", "commodity": "1"}, False)],
)
def test_electricity_is_in_wh_and_names_no_other_commodity(description, expected):
    assert is_electricity_in_wh(description) is expected


@pytest.mark.parametrize(
    ("behaviour", "values", "expected"),
    [("1", [1, 2, 3, 4, 5], True), ("1", [7, 8, 1, 2, 3], True), ("1", [5, 2, 6, 1, 4], False), ("4", [1, 2], False)],
    ids=["rises", "reset once", "mislabelled usage", "usage"],
)
def test_a_block_is_a_register_if_it_says_so_and_seldom_falls(behaviour, values, expected):
    description = {"accumulationBehaviour": behaviour, "intervalLength": "900"}
    assert is_register(Block([{"value": str(value)} for value in values], description, "")) is expected


@pytest.mark.parametrize(
    ("offset", "start", "expected"),
    [("0", MIDNIGHT_UTC, True), ("-18000", MIDNIGHT_UTC, False), ("0", MIDNIGHT_UTC + 4 * 3600, False)],
)
def test_american_rules_with_no_offset_and_days_from_midnight_utc_mean_local_times(offset, start, expected):
    zone = entry("LocalTimeParameters", "/zone", tzOffset=offset, dstStartRule="360E2000")
    assert writes_local_time_as_utc([zone, block(start=start)]) is expected


def test_longer_intervals_only_fill_the_gaps_in_shorter_ones():
    hourly, quarterly = channel(Direction.IMPORT, [4, 8], seconds=3600), channel(Direction.IMPORT, [1, 1, 1, 1])
    assert chosen_from(hourly, quarterly) == [("kwh", 1)] * 4 + [("kwh", 8)]


def test_a_net_replaces_both_of_its_parts_at_the_times_that_it_covers():
    parts = channel(Direction.IMPORT, [1, 2]), channel(Direction.EXPORT, [3, 4])
    assert chosen_from(*parts, channel(Direction.NET, [-2])) == [("kwh", -2), ("kwh", 2), ("export_kwh", 4)]


def test_a_register_is_read_only_if_there_are_no_intervals():
    register = channel(Direction.IMPORT, [5000, 5001], is_register=True)
    assert chosen_from(register, channel(Direction.IMPORT, [1])) == [("kwh", 1)]
    assert chosen_from(register) == [("cumulative_kwh", 5000), ("cumulative_kwh", 5001)]


def test_registers_of_both_import_and_export_are_refused():
    registers = [
        channel(direction, [5000, 5001], is_register=True) for direction in (Direction.IMPORT, Direction.EXPORT)
    ]
    with pytest.raises(UnreadableFile, match="only dial readings"):
        choose_readings(registers)
