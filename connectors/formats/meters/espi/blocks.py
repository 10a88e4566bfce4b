"""Find the reading type and the meter of each block of readings, by the feed's links or else by fallback rules."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from quarterhour.connectors.formats.meters.espi.feed import Entry
from quarterhour.schemas.errors import UnreadableFile

WATT_HOURS = "72"  # ESPI's code for the unit of measure, `uom`

_POWER_OF_TEN_OF_UNIT = {"kwh": "3", "wh": "0"}


@dataclass(frozen=True)
class Block:
    """A block of readings, with what the rest of the feed says about it."""

    readings: list[dict[str, str]]
    description: dict[str, str]  # the fields of its ReadingType, and its UsagePoint's `serviceKind`
    device_id: str  # blank if the feed names no meter


class BlockLinks(NamedTuple):
    """The entries that a MeterReading ties its blocks to."""

    reading_type: Entry | None = None
    usage_point: Entry | None = None


def find_blocks(entries: Sequence[Entry], notes: list[str]) -> Iterator[Block]:
    """Each entry that holds readings, in the feed's order. A guess at the unit adds a note for the user to `notes`.

    A block is described by the first of these that exists: the ReadingType that it is linked to, the nearest
    ReadingType before it, a ReadingType after it, and its own fields.
    """
    reading_types = {entry.address: entry for entry in entries if entry.resource == "ReadingType"}
    usage_points = [entry for entry in entries if entry.resource == "UsagePoint"]
    links_of_address = follow_links(entries, reading_types, usage_points)
    nearest_type = next(iter(reading_types.values()), None)
    for entry in entries:
        if entry.resource == "ReadingType":
            nearest_type = entry
        if not entry.readings:
            continue
        known_addresses = (address for address in entry.addresses_linked_to if address in links_of_address)
        links = next(map(links_of_address.__getitem__, known_addresses), BlockLinks())
        reading_type = links.reading_type or nearest_type
        description = reading_type.fields if reading_type else describe_by_own_fields(entry, notes)
        usage_point = links.usage_point or unlinked_usage_point(entry, usage_points)
        device_id = meter_id_in_addresses(entry, usage_point) or description.get("servicePointId", "")
        if usage_point and "serviceKind" in usage_point.fields:
            description = description | {"serviceKind": usage_point.fields["serviceKind"]}
        yield Block(entry.readings, description, device_id)


def follow_links(
    entries: Sequence[Entry], reading_types: Mapping[str, Entry], usage_points: Sequence[Entry]
) -> dict[str, BlockLinks]:
    """For each address under which a MeterReading may keep its blocks, that MeterReading's type and usage point."""
    point_of_address = {
        address: point for point in usage_points for address in (*point.related, f"{point.address}/MeterReading")
    }
    links_of_address: dict[str, BlockLinks] = {}
    for entry in entries:
        if entry.resource != "MeterReading":
            continue
        types = (reading_types[address] for address in entry.related if address in reading_types)
        points = (point_of_address[address] for address in entry.addresses_linked_to if address in point_of_address)
        links = BlockLinks(next(types, None), next(points, None))
        links_of_address |= dict.fromkeys([*entry.related, f"{entry.address}/IntervalBlock"], links)
    return links_of_address


def unlinked_usage_point(block: Entry, usage_points: Sequence[Entry]) -> Entry | None:
    """The usage point of a block without links: the point whose address begins the block's, or the feed's only one."""
    for point in usage_points:
        if block.address.startswith(f"{point.address}/"):
            return point
    return usage_points[0] if len(usage_points) == 1 else None


def describe_by_own_fields(block: Entry, notes: list[str]) -> dict[str, str]:
    """The fields of a ReadingType for a feed that has none. Some such feeds state the unit inside each block."""
    unit = block.fields.get("unitOfMeasure", "").lower()
    if not unit and any("." in reading.get("value", "") for reading in block.readings):
        unit = "kwh"
        notes.append(
            "no unit is given, and the values were taken for kWh, as Wh are whole numbers. If they are not, download "
            "the whole feed"
        )
    if unit not in _POWER_OF_TEN_OF_UNIT:
        raise UnreadableFile("there is no ReadingType, so the unit is unknown", "Download the whole feed again.")
    description = block.fields | {"uom": WATT_HOURS, "powerOfTenMultiplier": _POWER_OF_TEN_OF_UNIT[unit]}
    if "secondsPerInterval" in description:
        description["intervalLength"] = description["secondsPerInterval"]
    return description


def meter_id_in_addresses(block: Entry, usage_point: Entry | None) -> str:
    """The usage point's id, from the block's address or else from the point's own. Blank if neither has an id.

    An id of up to three digits is unique only to its customer, so `RetailCustomer/9/UsagePoint/1` gives "9-1".
    """
    address = block.address
    if usage_point and "UsagePoint/" not in address:
        address = f"{usage_point.address}/"
    meter = re.search(r"UsagePoint/([^/?]+)", address)
    customer = re.search(r"(?:RetailCustomer|User)/([^/]+)/UsagePoint/\d{1,3}(/|$)", address)
    return "-".join(found[1] for found in (customer, meter) if found)
