"""ESPI XML, the Green Button standard: an Atom feed whose entries refer to each other by links."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from quarterhour.connectors.tables.files import InputFile, decode
from quarterhour.connectors.tables.messages import MAX_DEPTH
from quarterhour.connectors.tables.sheet import Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Source

WATT_HOURS, DELIVERED, NET, EXPORTED = "72", ("", "0", "1"), "4", "19"
_ESTIMATED = {"8", "9", "12", "ESTIMATED"}  # by a reference day, by interpolation, or as a forecast
_ELECTRIC = {"commodity": ("0", "1", "2", "26"), "serviceKind": ("0",), "serviceType": ("ELECTRIC",)}
_KWH_POWERS = {"kwh": "3", "wh": "0"}
_REGISTERS = ("1", "2", "3")  # accumulation behaviours whose values are running totals
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")


@dataclass
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[dict[str, str]] = field(default_factory=list)

    @property
    def address(self) -> str:
        return next(iter(self.links.get("self") or self.links.get("up") or []), "")

    @property
    def parents(self) -> list[str]:
        return [*self.links.get("up", []), self.address, self.address.rpartition("/")[0]]


class _Entries:
    """A parser target that keeps each entry's links and leaf values, and builds no tree."""

    def __init__(self) -> None:
        self.entries = [_Entry()]
        self._path: list[str] = []
        self._text = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]
        self._path.append(name)
        self._text = ""
        if len(self._path) > MAX_DEPTH:
            raise UnreadableFile(f"the XML is nested past the limit of {MAX_DEPTH} levels", "Download it again.")
        if name == "entry":
            self.entries.append(_Entry())
        entry = self.entries[-1]
        if name == "link":
            entry.links.setdefault(attributes.get("rel", ""), []).append(attributes.get("href", "").rstrip("/"))
        elif name in _RESOURCES:
            entry.kind = entry.kind or name
        elif name == "IntervalReading":
            entry.readings.append({})

    def data(self, text: str) -> None:
        self._text += text

    def end(self, tag: str) -> None:
        name, entry = self._path.pop(), self.entries[-1]
        if text := self._text.strip():
            values = entry.readings[-1] if "IntervalReading" in self._path else entry.fields
            name = "serviceKind" if self._path[-1:] == ["ServiceCategory"] else name
            values[name] = f"{values[name]} {text}" if name == "quality" and name in values else values.get(name, text)
        self._text = ""

    def close(self) -> list[_Entry]:
        return self.entries


@dataclass
class _Channel:
    """The readings of one meter and one reading type, in kWh by start. A reading's position stands in for its line."""

    direction: str
    is_register: bool
    readings: list[tuple[dict[str, Any], int]] = field(default_factory=list)


def read_espi(file: InputFile, source: Source) -> Iterator[Sheet]:
    entries, raw, rejected, others, notes = _parse(file), [""], list[Rejection](), set[str](), list[str]()
    channels: dict[str, dict[tuple[object, ...], _Channel]] = defaultdict(dict)
    is_wall_clock = _has_wall_clock_epochs(entries, source, notes)
    for block, kind, meter in _blocks(entries, notes):
        direction = kind.get("flowDirection", "")
        is_electric = all(kind.get(name, codes[0]).upper() in codes for name, codes in _ELECTRIC.items())
        is_electric &= kind.get("uom") == WATT_HOURS and direction in (*DELIVERED, NET, EXPORTED)
        others |= set() if is_electric else {kind.get("uom", "none")}
        is_register = kind.get("accumulationBehaviour") in _REGISTERS and not _looks_like_usage(kind, block)
        direction = "" if direction in DELIVERED else direction
        for reading in block.readings:
            raw.append(" ".join(f"{name}={value}" for name, value in reading.items()))
            if not is_electric:
                continue
            try:
                power = int(kind.get("powerOfTenMultiplier", "0")) - 3
                kwh = float(reading["value"]) * 10.0**power if "value" in reading else None
                start = int(reading["start"])
                seconds = int(length) if (length := reading.get("duration", kind.get("intervalLength"))) else None
                time = f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M:%S}" if is_wall_clock else start
            except (ValueError, OverflowError, KeyError, OSError):
                rejected.append(
                    Rejection(len(raw) - 1, "the reading's value, time or multiplier is not a number", raw[-1])
                )
                continue
            quality = reading.get("quality") or reading.get("readingQuality") or kind.get("defaultQuality", "")
            row = {"start": start, "timestamp": time, "interval_seconds": seconds, "value": kwh}
            row["estimated"] = not _ESTIMATED.isdisjoint(quality.upper().split())
            key = direction, is_register, kind.get("intervalLength")
            own = channels[source.device_id or meter or file.stem].setdefault(key, _Channel(direction, is_register))
            own.readings.append((row, len(raw) - 1))
    if not channels and others:
        cause = f"this is gas or another commodity, not electricity in Wh (uom {', '.join(sorted(others))[:60]})"
        raise UnreadableFile(cause, "Download the electric service's file.")
    kept = [pair for meter, own in channels.items() for pair in _counted_once(meter, list(own.values()))]
    sheet = Sheet.from_rows([row for row, _ in kept], [line for _, line in kept], raw.__getitem__)
    if not any(row["interval_seconds"] for row, _ in kept):
        sheet.columns.pop("interval_seconds", None)
    sheet.rejected, sheet.skipped, sheet.notes = rejected, len(raw) - 1 - len(kept) - len(rejected), notes
    yield replace(sheet, may_be_padded=True)


def _counted_once(meter: str, channels: Sequence[_Channel]) -> Iterator[tuple[Row, int]]:
    """Intervals come before a register, the finer before the coarser, and a net before its parts, time by time."""
    channels = [one for one in channels if not one.is_register] or channels
    if channels[0].is_register:
        yield from _register(meter, channels)
        return
    taken: dict[bool, list[tuple[int, int]]] = {False: [], True: []}  # by whether it is an export
    net: dict[int, tuple[dict[str, Any], int]] = {}
    for channel in sorted(
        channels, key=lambda one: (one.readings[0][0]["interval_seconds"] or 0, one.direction != NET)
    ):
        is_export, spans = channel.direction == EXPORTED, []
        covered = sorted(taken[is_export])
        for row, line in channel.readings:
            span = row["start"], row["start"] + (row["interval_seconds"] or 1)
            before = bisect_left(covered, (span[1], 0))
            if before and covered[before - 1][1] > span[0]:
                continue
            spans += [span] if row["value"] is not None else []
            column = "export_kwh" if is_export else "kwh"
            net[line] = {"device_id": meter, column: row["value"]} | {name: row[name] for name in _SHARED}, line
        for side in (False, True) if channel.direction == NET else (is_export,):
            taken[side] += spans
    yield from net.values()


_SHARED = ("timestamp", "interval_seconds", "estimated")


def _register(meter: str, channels: Sequence[_Channel]) -> Iterator[tuple[Row, int]]:
    """The dial that was read most often."""
    if any(one.direction == EXPORTED and len({row["value"] for row, _ in one.readings}) > 1 for one in channels):
        raise UnreadableFile("the feed has only dial readings, of both import and export", "Download interval data.")
    for row, line in max(channels, key=lambda one: (one.direction != EXPORTED, len(one.readings))).readings:
        yield {"device_id": meter, "cumulative_kwh": row["value"]} | {name: row[name] for name in _SHARED}, line


def _looks_like_usage(kind: Mapping[str, str], block: _Entry) -> bool:
    """Some feeds mark plain usage as a dial. A dial does not fall at every other reading."""
    values = [float(one["value"]) for one in block.readings if re.fullmatch(r"-?\d{1,15}", one.get("value", ""))]
    return "intervalLength" in kind and 4 * sum(later < value for value, later in pairwise(values)) > len(values) > 4


def _has_wall_clock_epochs(entries: Sequence[_Entry], source: Source, notes: list[str]) -> bool:
    """No place has America's daylight saving rules and no offset. Such a feed writes the local clock as UTC."""
    rules = next((entry.fields for entry in entries if entry.kind == "LocalTimeParameters"), {})
    if rules.get("tzOffset") != "0" or rules.get("dstStartRule", "").upper() != _AMERICAN_SPRING:
        return False
    starts = [entry.readings[0].get("start", "") for entry in entries if entry.readings]
    if not all(start.isdigit() and int(start) % 86_400 == 0 for start in starts):
        return False
    cause = "the feed's tzOffset is 0 and its days begin at midnight UTC, so its times are local time written as UTC"
    if not source.timezone:
        raise UnreadableFile(cause, "Say where they are local, as in --timezone America/Los_Angeles.")
    notes.append(
        f"{cause}. They were read in {source.timezone}. If they are UTC, set timezone to that (--timezone UTC)"
    )
    return True


_AMERICAN_SPRING = "360E2000"


def _parse(file: InputFile) -> list[_Entry]:
    parser = DefusedXMLParser(target=_Entries())
    try:
        parser.feed(decode(file.whole()).lstrip())
        entries: list[_Entry] = parser.close()
    except DefusedXmlException:
        raise UnreadableFile("the XML declares entities, which are never expanded", "Download it again.") from None
    except ParseError as error:
        cause = f"the XML is damaged or cut short ({str(error).split(':')[0]})"
        raise UnreadableFile(cause, "Download it again.", line=error.position[0]) from None
    if not any(entry.kind for entry in entries):
        raise UnreadableFile("this is XML or a web page, but not Green Button data", "Download it again.")
    return entries


def _blocks(entries: list[_Entry], notes: list[str]) -> Iterator[tuple[_Entry, dict[str, str], str]]:
    """Each block of readings, with what describes it and its meter's id: by its links, or else the nearest before."""
    types = {entry.address: entry for entry in entries if entry.kind == "ReadingType"}
    points = [entry for entry in entries if entry.kind == "UsagePoint"]
    point_of = {
        link: point for point in points for link in (*point.links.get("related", []), f"{point.address}/MeterReading")
    }
    linked: dict[str, tuple[_Entry | None, _Entry | None]] = {}
    for entry in (entry for entry in entries if entry.kind == "MeterReading"):
        related = entry.links.get("related", [])
        reading_type = next((types[link] for link in related if link in types), None)
        point = next((point_of[link] for link in entry.parents if link in point_of), None)
        linked |= dict.fromkeys([*related, f"{entry.address}/IntervalBlock"], (reading_type, point))
    nearest = next(iter(types.values()), None)
    for entry in entries:
        nearest = entry if entry.kind == "ReadingType" else nearest
        if not entry.readings:
            continue
        reading_type, point = next((linked[link] for link in entry.parents if link in linked), (None, None))
        point = point or next(
            (one for one in points if entry.address.startswith(f"{one.address}/")),
            points[0] if len(points) == 1 else None,
        )
        described = (reading_type or nearest or entry).fields
        if not (reading_type or nearest):  # some feeds describe a block inside itself
            if (unit := described.get("unitOfMeasure", "").lower()) not in _KWH_POWERS:
                values = [one.get("value", "") for one in entry.readings]
                if unit or not any("." in value for value in values):
                    raise UnreadableFile(
                        "there is no ReadingType, so the unit is unknown", "Download the whole feed again."
                    )
                notes.append(
                    "no unit is given, and the values were taken for kWh, as Wh are whole numbers. If they are "
                    "not, download the whole feed"
                )
                unit = "kwh"
            described = described | {"uom": WATT_HOURS, "powerOfTenMultiplier": _KWH_POWERS[unit]}
            described |= (
                {"intervalLength": described["secondsPerInterval"]} if "secondsPerInterval" in described else {}
            )
        address = entry.address if "UsagePoint/" in entry.address or not point else f"{point.address}/"
        meter = re.search(r"UsagePoint/([^/?]+)", address)
        customer = re.search(r"(?:RetailCustomer|User)/([^/]+)/UsagePoint/\d{1,3}(/|$)", address)
        device_id = "-".join(found[1] for found in (customer, meter) if found) or described.get("servicePointId", "")
        service = {"serviceKind": point.fields["serviceKind"]} if point and "serviceKind" in point.fields else {}
        yield entry, described | service, device_id
