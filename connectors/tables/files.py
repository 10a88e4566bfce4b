"""Read an input file's bytes and text. Archives are opened, and the limits on sizes are enforced."""

from __future__ import annotations

import codecs
import gzip
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, cast

from quarterhour.connectors.tables.text_encoding import to_plain_utf8, wide_encoding
from quarterhour.schemas.errors import UnreadableFile

MIB = 1 << 20
BLOCK_BYTES = 32 * MIB  # how much of a file is parsed at a time
HEAD_BYTES = 64 * 1024  # how much of a file is looked at to tell its format
MAX_LINE_BYTES = MIB
MAX_LINES_IN_A_CELL = 50  # a quoted cell of a CSV file can have line breaks
MAX_DOCUMENT_BYTES = 256 * MIB  # for what has to be held whole: a JSON document, or a workbook inside an archive
MAX_EXPANSION = 200  # an archive's unpacked size, over its packed size
EXPANSION_ALLOWANCE_BYTES = 16 * MIB  # up to this unpacked size, a file may expand by any ratio
MAX_MEMBERS = 100_000  # files in one archive
GZIP_SIGNATURE = b"\x1f\x8b"

_ZIP_ENCRYPTED_FLAG = 0x1
_LONGEST_LINE_READ = MAX_LINE_BYTES + len(b"\r\n")
_DATA_SUFFIXES = {".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".xls", ".ods"}
_DOCUMENTATION_SUFFIXES = {".pdf", ".md", ".html", ".htm", ".doc", ".docx", ".png", ".jpg", ".xsl", ".xslt"}


@dataclass(frozen=True)
class InputFile:
    """What a connector reads: a file, a member of a zip archive, or a range of a large file's lines.

    Read it with `read_table` or with the methods here, and not through `path`. They unpack zip and gzip, enforce the
    limits on sizes, and raise `UnreadableFile` if the file is missing or damaged.

    Attributes:
        path: Where the file is on disk. That can be a temporary copy of the delivered file.
        label: The name that messages and reports use, such as `inbox/june.zip!day1.csv`.
        member: The name of the file inside the zip archive at `path`, or None if `path` is the file itself.
        byte_range: The start and the exclusive end of a part of the file, or None for all of it. `blocks` then gives
            only the lines that begin in that part. It is set only for a connector that is `splittable`.
        holds_records: True if the file holds records that Quarterhour itself has saved. No connector is given one.
    """

    path: Path
    label: str
    member: str | None = None
    byte_range: tuple[int, int] | None = None
    holds_records: bool = False

    @property
    def stem(self) -> str:
        """The file's name without its folder and extensions: `heater-7` for `june/heater-7.csv.gz`."""
        return PurePosixPath((self.member or self.path.name).removesuffix(".gz")).stem

    @property
    def starts_at_top(self) -> bool:
        """True unless this is a later part of a file, whose `blocks` do not begin with the header."""
        return not self.byte_range or self.byte_range[0] == 0

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the whole file as a stream of unpacked bytes. Prefer `pieces`, which also limits gzip's expansion."""
        try:
            with ExitStack() as stack:
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    check_archive(archive)
                    if archive.getinfo(self.member).flag_bits & _ZIP_ENCRYPTED_FLAG:
                        raise UnreadableFile("the archive needs a password", "Unpack it first.")
                    stream = stack.enter_context(archive.open(self.member))
                is_gzipped = stream.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
                stream.seek(0)
                if is_gzipped:  # GzipFile is a binary stream, though its stub does not say so
                    stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
                yield stream
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise UnreadableFile(f"the archive is damaged or cut short ({error})", "Fetch it again.") from None
        except OSError as error:
            cause = f"the file cannot be opened ({error.strerror or error})"
            raise UnreadableFile(cause, "Check its path and permissions.") from None

    def pieces(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """The whole file's unpacked bytes, at most `size` at a time. A piece can end in the middle of a line."""
        with self.open() as stream:
            gzipped = stream.fileobj if isinstance(stream, gzip.GzipFile) else None
            if not gzipped and not self.member:  # a buffer far larger than the file costs more than reading the file
                size = min(size, max(HEAD_BYTES, self.path.stat().st_size + 1))
            unpacked_bytes = 0
            while piece := stream.read(size):
                unpacked_bytes += len(piece)
                if gzipped:
                    _check_expansion(unpacked_bytes, min(gzipped.tell(), self.path.stat().st_size))
                yield piece

    def first_bytes(self) -> bytes:
        """The first 64 KiB of the whole file, unpacked but not decoded."""
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def head(self) -> str:
        """The whole lines among `first_bytes`, as text in which each line ends with LF."""
        return decode_head(self.first_bytes())

    def whole(self) -> bytes:
        """All of the file's bytes, unpacked but not decoded. A file of more than 256 MiB is refused."""
        data = bytearray()
        for piece in self.pieces():
            data += piece
            if len(data) > MAX_DOCUMENT_BYTES:
                cause = f"the document is over the limit of {MAX_DOCUMENT_BYTES // MIB} MiB"
                raise UnreadableFile(cause, "Split it, or ask for CSV or JSON Lines.")
        return bytes(data)

    def blocks(self) -> Iterator[bytes]:
        """The text of the file or of its `byte_range`, in blocks of whole lines. It is UTF-8, and lines end with LF."""
        for block in self._read_range(*self.byte_range) if self.byte_range else self._read_whole_lines():
            block = to_plain_utf8(block)
            _check_line_lengths(block)
            if block:
                yield block

    def lines(self) -> list[str]:
        """All of the file's lines, without their ends, for a format that must be seen whole. The limit is 256 MiB."""
        text = decode_text(self.whole())
        _check_line_lengths(text.encode())
        return text.removesuffix("\n").split("\n")

    def _read_whole_lines(self) -> Iterator[bytes]:
        unfinished_line, decoder = b"", None
        for number, piece in enumerate(self.pieces()):
            if number == 0 and (encoding := wide_encoding(piece)):
                decoder = codecs.getincrementaldecoder(encoding)("replace")
            data = unfinished_line + (decoder.decode(piece).encode() if decoder else piece)
            is_last_piece = len(piece) < BLOCK_BYTES
            cut = len(data) if is_last_piece else _end_of_last_row(data)
            unfinished_line = data[cut:]
            _check_line_lengths(unfinished_line.replace(b"\r", b"\n"))
            yield data[:cut]
        yield unfinished_line

    def _read_range(self, start: int, end: int) -> Iterator[bytes]:
        with self.open() as stream:
            if start:
                stream.seek(start - 1)
                stream.readline(_LONGEST_LINE_READ)  # a line that is under way belongs to the range before
            if stream.tell() < end:
                data = stream.read(end - stream.tell())
                yield data if data.endswith(b"\n") else data + stream.readline(_LONGEST_LINE_READ)


def unpack(file: InputFile) -> list[InputFile]:
    """The data files in a zip archive, or else the file itself. A damaged archive is reported when it is read."""
    if file.path.suffix.lower() in _DATA_SUFFIXES:
        return [file]
    try:
        with zipfile.ZipFile(file.path) as archive:
            check_archive(archive)
            names = sorted({info.filename for info in archive.infolist() if not info.is_dir()})
    except (zipfile.BadZipFile, OSError, UnreadableFile):
        return [file]
    members = [name for name in names if _is_data_file(PurePosixPath(name))]
    if is_workbook(names) or not members:
        return [file]
    return [replace(file, label=f"{file.label}!{name}", member=name) for name in members]


def is_workbook(members: Collection[str]) -> bool:
    """True if a zip archive with these members is a spreadsheet."""
    is_excel = "xl/workbook.xml" in members or "xl/workbook.bin" in members
    is_open_document = "content.xml" in members and "mimetype" in members
    return is_excel or is_open_document


def check_archive(archive: zipfile.ZipFile) -> None:
    """Raise `UnreadableFile` if a zip archive has too many files, or would expand too much."""
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise UnreadableFile(f"the archive is over the limit of {MAX_MEMBERS:,} files", "Unpack it first.")
    _check_expansion(sum(member.file_size for member in members), sum(member.compress_size for member in members))


def decode_text(data: bytes) -> str:
    """Decode a file's bytes, whatever their encoding, into text in which each line ends with LF."""
    encoding = wide_encoding(data)
    return to_plain_utf8(data.decode(encoding, "replace").encode() if encoding else data).decode()


def decode_head(first_bytes: bytes) -> str:
    """Decode the beginning of a file. If the file goes on, the unfinished last line is left off."""
    text = decode_text(first_bytes)
    if len(first_bytes) == HEAD_BYTES and "\n" in text:
        return text[: text.rfind("\n") + 1]
    return text


def _end_of_last_row(data: bytes) -> int:
    """Where to cut a block: after a whole line and, if such a place is near, outside any quoted cell."""
    last_line_end = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
    cut, quotes_before_cut = last_line_end, data.count(b'"', 0, last_line_end)
    for _ in range(MAX_LINES_IN_A_CELL):
        if quotes_before_cut % 2 == 0:
            return cut or last_line_end
        previous_line_end = data.rfind(b"\n", 0, cut - 1) + 1
        quotes_before_cut -= data.count(b'"', previous_line_end, cut)
        cut = previous_line_end
    return last_line_end


def _check_line_lengths(block: bytes) -> None:
    """Refuse a line that is too long. Each step jumps to the last line end within the limit, so few are needed."""
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        start = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            raise UnreadableFile("a line is longer than the limit of 1 MiB", "Ask for one record a line.")


def _check_expansion(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(EXPANSION_ALLOWANCE_BYTES, MAX_EXPANSION * packed_bytes):
        cause = f"the archive expands past the limit of {MAX_EXPANSION} times its size"
        raise UnreadableFile(cause, "If you trust it, unpack it first.")


def _is_data_file(member: PurePosixPath) -> bool:
    is_hidden = member.name.startswith((".", "~$")) or "__MACOSX" in member.parts
    is_documentation = member.suffix.lower() in _DOCUMENTATION_SUFFIXES or member.stem.lower() in ("readme", "license")
    return not is_hidden and not is_documentation
