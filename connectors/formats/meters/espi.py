"""ESPI XML, the Green Button standard: an Atom feed whose entries refer to each other by links."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from quarterhour.connectors.tables.files import InputFile, decode
from quarterhour.connectors.tables.messages import MAX_DEPTH
from quarterhour.connectors.tables.sheet import Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile

WATT_HOURS, DELIVERED, NET, EXPORTED = "72", ("", "0", "1"), "4", "19"
_ESTIMATED = ("8", "9")  # by a reference day, or by interpolation
_REGISTERS = ("1", "2", "3")  # accumulation behaviours whose values are running totals
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")


@dataclass
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[dict[str, str]] = field(default_factory=list)

    @property
    def address(self) -> str:
        return next(iter(self.links.get("self") or self.links.get("up") or []), "")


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
            (entry.readings[-1] if "IntervalReading" in self._path else entry.fields).setdefault(name, text)
        self._text = ""

    def close(self) -> list[_Entry]:
        return self.entries


def read_espi(file: InputFile) -> Iterator[Sheet]:
    """A reading's position in the file stands in for its line."""
    rows: list[Row] = []
    lines, rejected, raw, other_kinds = [], [], [""], set()
    for block, reading_type in _blocks(_parse(file)):
        kind = reading_type.fields
        direction = kind.get("flowDirection", "")
        if kind.get("uom") != WATT_HOURS or direction not in (*DELIVERED, NET, EXPORTED):
            other_kinds.add(kind.get("uom", "none"))
            raw += [""] * len(block.readings)
            continue
        meter = re.search(r"UsagePoint/([^/?]+)", block.address)
        customer = re.search(r"(?:RetailCustomer|User)/([^/]+)/UsagePoint/\d{1,3}(/|$)", block.address)
        device_id = "-".join(found[1] for found in (customer, meter) if found) or file.stem
        is_register = kind.get("accumulationBehaviour") in _REGISTERS and "intervalLength" not in kind
        column = "export_kwh" if direction == EXPORTED else "cumulative_kwh" if is_register else "kwh"
        for reading in block.readings:
            raw.append(" ".join(f"{name}={value}" for name, value in reading.items()))
            try:
                power = int(kind.get("powerOfTenMultiplier", "0")) - 3
                kwh = float(reading["value"]) * 10.0**power if "value" in reading else None
            except (ValueError, OverflowError):
                rejected.append(Rejection(len(raw) - 1, "the reading's value or multiplier is not a number", raw[-1]))
                continue
            lines.append(len(raw) - 1)
            rows.append(
                {
                    "device_id": device_id,
                    "timestamp": reading.get("start"),
                    "interval_seconds": reading.get("duration", kind.get("intervalLength")),
                    "estimated": reading.get("quality") in _ESTIMATED,
                    column: kwh,
                }
            )
    if not rows and other_kinds:
        cause = f"this is gas or another commodity, not electricity in Wh (uom {', '.join(sorted(other_kinds))})"
        raise UnreadableFile(cause, "Download the electric service's file.")
    sheet = Sheet.from_rows(rows, lines, raw.__getitem__)
    sheet.rejected, sheet.skipped = rejected, len(raw) - 1 - len(rows) - len(rejected)
    yield sheet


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


def _blocks(entries: list[_Entry]) -> Iterator[tuple[_Entry, _Entry]]:
    """Each block of readings with its reading type: the one that its links lead to, or else the nearest before."""
    types = {entry.address: entry for entry in entries if entry.kind == "ReadingType"}
    linked: dict[str, _Entry] = {}
    for entry in entries:
        related = entry.links.get("related", []) if entry.kind == "MeterReading" else []
        if reading_type := next((types[link] for link in related if link in types), None):
            linked |= dict.fromkeys([*related, f"{entry.address}/IntervalBlock"], reading_type)
    nearest = next(iter(types.values()), None)
    for entry in entries:
        if entry.kind == "ReadingType":
            nearest = entry
        if entry.readings:
            parents = [*entry.links.get("up", []), entry.address, entry.address.rpartition("/")[0]]
            reading_type = next((linked[link] for link in parents if link in linked), nearest)
            if reading_type is None:
                raise UnreadableFile(
                    "there is no ReadingType, so the unit is unknown", "Download the whole feed again."
                )
            yield entry, reading_type
