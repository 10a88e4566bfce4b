"""Read a table, whatever it was saved as. Telemetry, enrollment, model and event files all come through here."""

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
from quarterhour.connectors.tables.files import GZIP_SIGNATURE, InputFile, decode_head
from quarterhour.connectors.tables.flat_json import read_flat_json
from quarterhour.connectors.tables.messages import is_json_lines, looks_like_json
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.connectors.tables.text_encoding import has_other_code_page, wide_encoding
from quarterhour.schemas.errors import UnreadableFile

SAMPLE_ROWS_PER_WORKSHEET = 25
# A file is not text if its first characters include more control characters than this.
CHARACTERS_CHECKED = 1000
MOST_CONTROL_CHARACTERS = 10
FIRST_LINE_BYTES = 4096  # a file is read in parts only if its first line ends within this many bytes

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")  # a zip, an empty zip, and an old .xls
_PARQUET_SIGNATURE = b"PAR1"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_JSON_KEY = re.compile(r'"([^"]{1,80})"+\s*:')
_OTHER_CODE_PAGE_NOTE = "the text was read as Windows-1252, and seems to be in another code page. Save it as UTF-8"


class Container(Enum):
    """How a file is saved, whichever manufacturer's data it holds."""

    DELIMITED = auto()  # CSV and its relatives, and any other plain text
    JSON = auto()  # one document, or JSON Lines
    XML = auto()
    WORKBOOK = auto()  # xlsx, xls or ods
    PARQUET = auto()


@dataclass(frozen=True)
class Sample:
    """The beginning of a file, from which `Connector.detect` tells whether the file is in the connector's format.

    Attributes:
        container: How the file is saved. Its `name` is DELIMITED, JSON, XML, WORKBOOK or PARQUET.
        text: The first 64 KiB, unpacked and decoded. For a workbook it is the first 25 rows of each worksheet as CSV,
            and for a Parquet file it is the column names as one line of CSV.
    """

    container: Container
    text: str

    @cached_property
    def headers(self) -> list[list[str]]:
        """Each list of cells that could be the header: the first 100 lines, split by each delimiter that they have.

        For JSON there is one list, of the keys at any depth.
        """
        if self.container is Container.JSON:
            return [list(dict.fromkeys(_JSON_KEY.findall(self.text)))]
        return [candidate.cells for candidate in candidate_headers(self.text)]

    def fits(self, layout: Layout) -> bool:
        """True if one of the possible `headers` has all of the columns that `layout` requires."""
        return any(not layout.missing(layout.match(cells)) for cells in self.headers)


def identify_container(file: InputFile) -> Sample:
    """Tell a file's container from its content. Raises `UnreadableFile` if the file is empty, or is not data.

    The sample of a workbook or a Parquet file has no text, since that is slow to get. `take_sample` adds it.
    """
    first_bytes = file.first_bytes()
    if first_bytes.startswith(_WORKBOOK_SIGNATURES):
        return Sample(Container.WORKBOOK, "")
    if first_bytes.startswith(_PARQUET_SIGNATURE):
        return Sample(Container.PARQUET, "")
    head = decode_head(first_bytes)
    if not head.strip():
        raise UnreadableFile("the file is empty", "Fetch it again, or remove it.")
    is_binary = len(_CONTROL_CHARACTER.findall(head[:CHARACTERS_CHECKED])) > MOST_CONTROL_CHARACTERS
    if is_binary or head.startswith("%PDF"):
        raise UnreadableFile("this is not a text file, a workbook or Parquet", "Ask for CSV, or remove the file.")
    if re.match(r"\s*<[?!\w]", head):
        return Sample(Container.XML, head)
    return Sample(Container.JSON if looks_like_json(head) else Container.DELIMITED, head)


def take_sample(file: InputFile) -> Sample:
    """A file's container and the beginning of its text, whatever the container is."""
    sample = identify_container(file)
    if sample.container is Container.PARQUET:
        return Sample(sample.container, join_cells(binary.open_parquet(file).schema_arrow.names))
    if sample.container is Container.WORKBOOK:
        tops = (itertools.islice(lines, SAMPLE_ROWS_PER_WORKSHEET) for lines in binary.worksheets(file))
        return Sample(sample.container, "".join(itertools.chain.from_iterable(tops)))
    return sample


def read_table(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    """Read a table from CSV or a relative, a workbook, Parquet, or JSON with a flat object for each row.

    The container, the encoding, the delimiter and the header's line are told from the content. Title lines, blank
    lines, repeated headers and a totals row are passed over.

    Args:
        file: The file that `Connector.read` was given, or one of its companions.
        layout: The columns to read, and which of them the file must have.

    Returns:
        Sheets in the file's order, each with those of the layout's columns that the file has. A large file gives
        several. A line that cannot be split into the header's cells is in its sheet's `rejected`.

    Raises:
        UnreadableFile: The file is empty, damaged or not a table, or it lacks a required column. This can also be
            raised while the sheets are being iterated.
    """
    sample = identify_container(file)
    match sample.container:
        case Container.DELIMITED:
            sheets = read_delimited(sample.text, file.blocks(), layout, file.starts_at_top)
            if sample.text.isascii() or not has_other_code_page(file.first_bytes()):
                return sheets
            return (replace(sheet, notes=[*sheet.notes, _OTHER_CODE_PAGE_NOTE]) for sheet in sheets)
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
    """True if the file is plain text with one record on each line, so that its byte ranges can be read separately."""
    try:
        sample = identify_container(file)
        with file.path.open("rb") as stream:
            first_bytes = stream.read(FIRST_LINE_BYTES)
    except (UnreadableFile, OSError):
        return False
    is_packed = bool(file.member) or first_bytes.startswith(GZIP_SIGNATURE)
    if is_packed or wide_encoding(first_bytes) or b"\n" not in first_bytes:
        return False
    if sample.container is Container.DELIMITED:
        has_cell_over_lines = any(line.count('"') % 2 for line in sample.text.split("\n"))
        return not has_cell_over_lines
    return sample.container is Container.JSON and is_json_lines(sample.text)
