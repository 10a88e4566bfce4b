"""Read any table, whatever it was saved as. Telemetry, enrollment, model and event files all come through here."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

from quarterhour.connectors.tables import binary
from quarterhour.connectors.tables.delimited import join_cells, read_delimited
from quarterhour.connectors.tables.dialect import candidate_headers
from quarterhour.connectors.tables.files import InputFile, decode_head, has_other_code_page, wide_encoding
from quarterhour.connectors.tables.flat_json import read_flat_json
from quarterhour.connectors.tables.messages import is_json_lines, looks_like_json
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.errors import UnreadableFile

_OTHER_CODE_PAGE = "the text was read as Windows-1252, and seems to be in another code page. Save it as UTF-8"


class Container(Enum):
    DELIMITED = auto()
    JSON = auto()
    XML = auto()
    WORKBOOK = auto()
    PARQUET = auto()


@dataclass(frozen=True)
class Sample:
    """The beginning of a file, for telling its format. A workbook or Parquet file is shown as CSV."""

    container: Container
    text: str

    @cached_property
    def headers(self) -> list[list[str]]:
        """Whatever could be a header: each early line's cells, or the keys of JSON objects."""
        if self.container is Container.JSON:
            return [list(dict.fromkeys(re.findall(r'"([^"]{1,80})"+\s*:', self.text)))]
        return [cells for _, _, cells in candidate_headers(self.text)]

    def fits(self, layout: Layout) -> bool:
        return any(not layout.missing(layout.match(cells)) for cells in self.headers)


def identify(file: InputFile) -> Sample:
    """The container, by content. Binary containers come with no text; `take_sample` adds it."""
    first = file.first_bytes()
    if first.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")):
        return Sample(Container.WORKBOOK, "")
    if first.startswith(b"PAR1"):
        return Sample(Container.PARQUET, "")
    head = decode_head(first)
    if not head.strip():
        raise UnreadableFile("the file is empty", "Fetch it again, or remove it.")
    if head.startswith("%PDF") or len(re.findall(r"[\x00-\x08\x0e-\x19]", head[:1000])) > 10:
        raise UnreadableFile("this is not a text file, a workbook or Parquet", "Ask for CSV, or remove the file.")
    if re.match(r"\s*<[?!\w]", head):
        return Sample(Container.XML, head)
    return Sample(Container.JSON if looks_like_json(head) else Container.DELIMITED, head)


def take_sample(file: InputFile) -> Sample:
    sample = identify(file)
    if sample.container is Container.PARQUET:
        return Sample(sample.container, join_cells(binary.open_parquet(file).schema_arrow.names))
    if sample.container is Container.WORKBOOK:
        heads = (line for lines in binary.worksheets(file) for line in itertools.islice(lines, 25))
        return Sample(sample.container, "".join(heads))
    return sample


def read_table(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    sample = identify(file)
    match sample.container:
        case Container.DELIMITED:
            sheets = read_delimited(sample.text, file.blocks(), layout, file.starts_at_top)
            if sample.text.isascii() or not has_other_code_page(file.first_bytes()):
                return sheets
            return (replace(sheet, notes=[*sheet.notes, _OTHER_CODE_PAGE]) for sheet in sheets)
        case Container.JSON:
            return read_flat_json(file, layout)
        case Container.WORKBOOK:
            return binary.read_workbook(file, layout)
        case Container.PARQUET:
            return binary.read_parquet(file, layout)
        case Container.XML:
            fix = (
                "If it is a saved error page, fetch the data again. Green Button XML needs connector = 'green_button'."
            )
            raise UnreadableFile("this is XML or a web page, not a table", fix)


def can_split(file: InputFile) -> bool:
    """Whether the file is plain text with a record on each line, so that byte ranges can be read apart."""
    try:
        sample = identify(file)
        with file.path.open("rb") as stream:
            first = stream.read(4096)
    except (UnreadableFile, OSError):
        return False
    if file.member or first.startswith(b"\x1f\x8b") or wide_encoding(first) or b"\n" not in first:
        return False
    if sample.container is Container.DELIMITED:
        return all(line.count('"') % 2 == 0 for line in sample.text.split("\n"))
    return sample.container is Container.JSON and is_json_lines(sample.text)
