"""Parse an ESPI feed into a flat list of entries."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from quarterhour.connectors.tables.files import InputFile, decode_text
from quarterhour.connectors.tables.messages import MAX_DEPTH
from quarterhour.schemas.errors import UnreadableFile

_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")


@dataclass
class Entry:
    """One entry of the feed. Its fields, and those of each reading, are the texts of the XML's leaves by their tags."""

    resource: str = ""  # one of `_RESOURCES`, or blank for any other entry
    links: dict[str, list[str]] = field(default_factory=dict)  # addresses by their relation: self, up or related
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[dict[str, str]] = field(default_factory=list)

    @property
    def address(self) -> str:
        """The entry's own address, or else its collection's, or else a blank."""
        return next(iter(self.links.get("self") or self.links.get("up") or []), "")

    @property
    def addresses_linked_to(self) -> list[str]:
        """The addresses by which another entry may refer to this entry: its collection's and its own."""
        return [*self.links.get("up", []), self.address, self.address.rpartition("/")[0]]

    @property
    def related(self) -> list[str]:
        return self.links.get("related", [])


def parse_feed(file: InputFile) -> list[Entry]:
    """The entries of a file, in order. Raises `UnreadableFile` if the XML is damaged or is not Green Button data."""
    parser = DefusedXMLParser(target=_EntryCollector())
    try:
        parser.feed(decode_text(file.whole()).lstrip())
        entries: list[Entry] = parser.close()
    except DefusedXmlException:
        raise UnreadableFile("the XML declares entities, which are never expanded", "Download it again.") from None
    except ParseError as error:
        cause = f"the XML is damaged or cut short ({str(error).split(':')[0]})"
        raise UnreadableFile(cause, "Download it again.", line=error.position[0]) from None
    if not any(entry.resource for entry in entries):
        raise UnreadableFile("this is XML or a web page, but not Green Button data", "Download it again.")
    return entries


class _EntryCollector:
    """The target that the XML parser calls. It keeps each entry's links and leaves, and builds no tree."""

    def __init__(self) -> None:
        self._entries = [Entry()]  # the first takes whatever stands before any <entry>
        self._open_tags: list[str] = []
        self._text = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]  # without its namespace
        self._open_tags.append(name)
        self._text = ""
        if len(self._open_tags) > MAX_DEPTH:
            raise UnreadableFile(f"the XML is nested past the limit of {MAX_DEPTH} levels", "Download it again.")
        if name == "entry":
            self._entries.append(Entry())
        entry = self._entries[-1]
        if name == "link":
            entry.links.setdefault(attributes.get("rel", ""), []).append(attributes.get("href", "").rstrip("/"))
        elif name in _RESOURCES:
            entry.resource = entry.resource or name
        elif name == "IntervalReading":
            entry.readings.append({})

    def data(self, text: str) -> None:
        self._text += text

    def end(self, tag: str) -> None:
        name, entry = self._open_tags.pop(), self._entries[-1]
        if text := self._text.strip():
            fields = entry.readings[-1] if "IntervalReading" in self._open_tags else entry.fields
            if self._open_tags[-1:] == ["ServiceCategory"]:
                name = "serviceKind"  # its tag is <kind>, which other resources use for other things
            if name == "quality" and name in fields:
                fields[name] += f" {text}"  # a reading can have several qualities
            else:
                fields.setdefault(name, text)
        self._text = ""

    def close(self) -> list[Entry]:
        return self._entries
