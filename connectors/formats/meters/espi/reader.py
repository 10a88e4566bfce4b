"""Read an ESPI feed's electricity into one sheet. The codes in this file are those of the ESPI standard."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

from quarterhour.connectors.formats.meters.espi.blocks import WATT_HOURS, Block, find_blocks
from quarterhour.connectors.formats.meters.espi.channels import Channel, Direction, IntervalReading, choose_readings
from quarterhour.connectors.formats.meters.espi.feed import Entry, parse_feed
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection, Row, Sheet
from quarterhour.schemas.clock import DAY, SECOND
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Source

WH_PER_KWH_POWER_OF_TEN = 3
FEWEST_READINGS_TO_DOUBT_A_REGISTER = 5
MOST_FALLING_SHARE_OF_A_REGISTER = 0.25  # of its readings. Values that fall more often are usage
MOST_UNIT_CHARACTERS_SHOWN = 60  # in a message

_DIRECTION_OF_CODE = {  # `flowDirection`
    "": Direction.IMPORT,
    "0": Direction.IMPORT,  # not applicable
    "1": Direction.IMPORT,  # forward
    "4": Direction.NET,
    "19": Direction.EXPORT,  # reverse
}
_ELECTRICITY_CODES = {"commodity": ("0", "1", "2", "26"), "serviceKind": ("0",), "serviceType": ("ELECTRIC",)}
_ESTIMATED_QUALITIES = {"8", "9", "12", "ESTIMATED"}  # by a reference day, by interpolation, or as a forecast
_REGISTER_BEHAVIOURS = ("1", "2", "3")  # the codes of `accumulationBehaviour` whose values are running totals
_AMERICAN_SPRING_RULE = "360E2000"  # `dstStartRule`: the second Sunday of March, at 2:00


class _ChannelKey(NamedTuple):
    direction: Direction
    is_register: bool
    interval_length: str | None


def read_espi(file: InputFile, source: Source) -> Iterator[Sheet]:
    """The electricity of every meter in a feed, counted once. Raises `UnreadableFile` if there is only gas or water."""
    entries = parse_feed(file)
    notes: list[str] = []
    readings = _FeedReadings(is_local_time=_confirm_local_times(entries, source, notes))
    for block in find_blocks(entries, notes):
        readings.add_block(block, source.device_id or block.device_id or file.stem)
    if readings.other_units and not readings.channels_of_device:
        units = ", ".join(sorted(readings.other_units))[:MOST_UNIT_CHARACTERS_SHOWN]
        cause = f"this is gas or another commodity, not electricity in Wh (uom {units})"
        raise UnreadableFile(cause, "Download the electric service's file.")
    yield replace(readings.make_sheet(), notes=notes, may_be_padded=True)


class _FeedReadings:
    """Sorts the readings of a feed's blocks into channels, and accounts for the readings that are not used."""

    def __init__(self, is_local_time: bool) -> None:
        self._is_local_time = is_local_time
        self._text_of_position: dict[int, str] = {}
        self._rejected: list[Rejection] = []
        self.channels_of_device: dict[str, dict[_ChannelKey, Channel]] = defaultdict(dict)
        self.other_units: set[str] = set()  # the `uom` of each block that is not electricity in Wh

    def add_block(self, block: Block, device_id: str) -> None:
        first_position = len(self._text_of_position) + 1
        for position, fields in enumerate(block.readings, first_position):
            self._text_of_position[position] = " ".join(f"{name}={value}" for name, value in fields.items())
        direction = _DIRECTION_OF_CODE.get(block.description.get("flowDirection", ""))
        if direction is None or not is_electricity_in_wh(block.description):
            self.other_units.add(block.description.get("uom", "none"))
            return
        key = _ChannelKey(direction, is_register(block), block.description.get("intervalLength"))
        for position, fields in enumerate(block.readings, first_position):
            try:
                reading = self._parse_reading(position, fields, block.description)
            except (ValueError, OverflowError, KeyError, OSError):
                reason = "the reading's value, time or multiplier is not a number"
                self._rejected.append(Rejection(position, reason, self._text_of_position[position]))
                continue
            channels = self.channels_of_device[device_id]
            if key not in channels:
                channels[key] = Channel(key.direction, key.is_register)
            channels[key].readings.append(reading)

    def make_sheet(self) -> Sheet:
        rows: list[Row] = []
        positions = []
        for device_id, channels in self.channels_of_device.items():
            for value_name, reading in choose_readings(list(channels.values())):
                positions.append(reading.position)
                rows.append(
                    {
                        "device_id": device_id,
                        "timestamp": reading.timestamp,
                        "interval_seconds": reading.seconds,
                        "estimated": reading.is_estimated,
                        value_name: reading.kwh,
                    }
                )
        sheet = Sheet.from_rows(rows, positions, self._text_of_position.__getitem__)
        if not any(row["interval_seconds"] for row in rows):
            sheet.columns.pop("interval_seconds", None)
        sheet.rejected = self._rejected
        sheet.skipped = len(self._text_of_position) - len(rows) - len(self._rejected)
        return sheet

    def _parse_reading(
        self, position: int, fields: Mapping[str, str], description: Mapping[str, str]
    ) -> IntervalReading:
        power_of_ten = int(description.get("powerOfTenMultiplier", "0")) - WH_PER_KWH_POWER_OF_TEN
        start = int(fields["start"])
        length = fields.get("duration", description.get("intervalLength"))
        quality = fields.get("quality") or fields.get("readingQuality") or description.get("defaultQuality", "")
        return IntervalReading(
            position=position,
            start=start,
            timestamp=f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M:%S}" if self._is_local_time else start,
            seconds=int(length) if length else None,
            kwh=float(fields["value"]) * 10.0**power_of_ten if "value" in fields else None,
            is_estimated=not _ESTIMATED_QUALITIES.isdisjoint(quality.upper().split()),
        )


def is_electricity_in_wh(description: Mapping[str, str]) -> bool:
    """True if a block's unit is Wh, and no field names another commodity. Some feeds give gas in Wh."""
    stated = (name for name in _ELECTRICITY_CODES if name in description)
    is_electricity = all(description[name].upper() in _ELECTRICITY_CODES[name] for name in stated)
    return is_electricity and description.get("uom") == WATT_HOURS


def is_register(block: Block) -> bool:
    """True if a block's values are running totals.

    Some feeds mark plain usage as a register. Such a block states an interval length, and its values often fall.
    """
    if block.description.get("accumulationBehaviour") not in _REGISTER_BEHAVIOURS:
        return False
    texts = (fields.get("value", "") for fields in block.readings)
    values = [float(text) for text in texts if re.fullmatch(r"-?\d{1,15}", text)]
    if "intervalLength" not in block.description or len(values) < FEWEST_READINGS_TO_DOUBT_A_REGISTER:
        return True
    falls = sum(later < earlier for earlier, later in pairwise(values))
    return falls <= MOST_FALLING_SHARE_OF_A_REGISTER * len(values)


def writes_local_time_as_utc(entries: Sequence[Entry]) -> bool:
    """True if a feed's seconds since 1970 are readings of the local clock, and not real instants.

    Such a feed claims America's daylight saving rules with no offset from UTC, which no place has. All of its blocks
    also begin at midnight UTC.
    """
    zone = next((entry.fields for entry in entries if entry.resource == "LocalTimeParameters"), {})
    if zone.get("tzOffset") != "0" or zone.get("dstStartRule", "").upper() != _AMERICAN_SPRING_RULE:
        return False
    starts = [entry.readings[0].get("start", "") for entry in entries if entry.readings]
    return all(start.isdigit() and int(start) * SECOND % DAY == 0 for start in starts)


def _confirm_local_times(entries: Sequence[Entry], source: Source, notes: list[str]) -> bool:
    """True, with a note, if the feed's times are local. Raises `UnreadableFile` if the source then names no zone."""
    if not writes_local_time_as_utc(entries):
        return False
    cause = "the feed's tzOffset is 0 and its days begin at midnight UTC, so its times are local time written as UTC"
    if not source.timezone:
        raise UnreadableFile(cause, "Say where they are local, as in --timezone America/Los_Angeles.")
    notes.append(
        f"{cause}. They were read in {source.timezone}. If they are UTC, set timezone to that (--timezone UTC)"
    )
    return True
