"""Input files as bytes: archives opened, text decoded, limits enforced."""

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

from quarterhour.schemas.errors import UnreadableFile

MIB = 1 << 20
BLOCK_BYTES = 32 * MIB
HEAD_BYTES = 64 * 1024
MAX_LINE_BYTES = MIB
MAX_DOCUMENT_BYTES = 256 * MIB  # what has to be held whole: a JSON document, or a workbook inside an archive
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE = 16 * MIB  # small files may compress by any ratio
MAX_MEMBERS = 100_000

_DOCUMENTS = {".pdf", ".md", ".html", ".htm", ".doc", ".docx", ".png", ".jpg", ".xsl", ".xslt"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("quarterhour.cp1252", _as_windows_1252)


@dataclass(frozen=True)
class InputFile:
    """A file, a member of a zip archive, or the lines of a file that begin within `byte_range`."""

    path: Path
    label: str  # how messages and reports name it
    member: str | None = None
    byte_range: tuple[int, int] | None = None
    holds_records: bool = False  # see `records/saved.py`; no connector is given such a file

    @property
    def stem(self) -> str:
        return PurePosixPath((self.member or self.path.name).removesuffix(".gz")).stem

    @property
    def starts_at_top(self) -> bool:
        return not self.byte_range or self.byte_range[0] == 0

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes, decompressed. Read them with `pieces`, which enforces the expansion limit."""
        try:
            with ExitStack() as stack:
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    check_archive(archive)
                    if archive.getinfo(self.member).flag_bits & 1:
                        raise UnreadableFile("the archive needs a password", "Unpack it first.")
                    stream = stack.enter_context(archive.open(self.member))
                compressed = stream.read(2) == b"\x1f\x8b"
                stream.seek(0)
                yield cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream))) if compressed else stream
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise UnreadableFile(f"the archive is damaged or cut short ({error})", "Fetch it again.") from None
        except OSError as error:
            cause = f"the file cannot be opened ({error.strerror or error})"
            raise UnreadableFile(cause, "Check its path and permissions.") from None

    def pieces(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        with self.open() as stream:
            packed = stream.fileobj if isinstance(stream, gzip.GzipFile) else None
            total = 0
            if not packed and not self.member:  # a buffer far larger than the file costs more than reading it
                size = min(size, max(HEAD_BYTES, self.path.stat().st_size + 1))
            while piece := stream.read(size):
                total += len(piece)
                if packed:
                    _check_expansion(total, min(packed.tell(), self.path.stat().st_size))
                yield piece

    def first_bytes(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def head(self) -> str:
        """The beginning of the file as text, with plain line ends."""
        return decode_head(self.first_bytes())

    def whole(self) -> bytes:
        data = bytearray()
        for piece in self.pieces():
            data += piece
            if len(data) > MAX_DOCUMENT_BYTES:
                cause = f"the document is over the limit of {MAX_DOCUMENT_BYTES // MIB} MiB"
                raise UnreadableFile(cause, "Split it, or ask for CSV or JSON Lines.")
        return bytes(data)

    def blocks(self) -> Iterator[bytes]:
        """The text as UTF-8 with plain line ends, in blocks of whole lines."""
        for block in self._range() if self.byte_range else self._whole_lines():
            block = _plain(block)
            _check_line_lengths(block)
            if block:
                yield block

    def lines(self) -> list[str]:
        """All of the text, for formats that must be seen whole. The limits on documents and on lines apply."""
        data = decode(self.whole())
        _check_line_lengths(data.encode())
        return data.removesuffix("\n").split("\n")

    def _whole_lines(self) -> Iterator[bytes]:
        rest, decoder = b"", None
        for number, piece in enumerate(self.pieces()):
            if number == 0 and (encoding := wide_encoding(piece)):
                decoder = codecs.getincrementaldecoder(encoding)("replace")
            data = rest + (decoder.decode(piece).encode() if decoder else piece)
            cut = len(data) if len(piece) < BLOCK_BYTES else _last_line_end(data)
            rest = data[cut:]
            _check_line_lengths(rest.replace(b"\r", b"\n"))
            yield data[:cut]
        yield rest

    def _range(self) -> Iterator[bytes]:
        assert self.byte_range
        start, end = self.byte_range
        with self.open() as stream:
            if start:
                stream.seek(start - 1)
                stream.readline(MAX_LINE_BYTES + 2)  # the line under way belongs to the range before
            if stream.tell() < end:
                data = stream.read(end - stream.tell())
                yield data if data.endswith(b"\n") else data + stream.readline(MAX_LINE_BYTES + 2)


def unpack(file: InputFile) -> list[InputFile]:
    """A zip archive's data files, or else the file itself. A damaged archive is reported when it is read."""
    if file.path.suffix.lower() in (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".xls", ".ods"):
        return [file]
    try:
        with zipfile.ZipFile(file.path) as archive:
            check_archive(archive)
            names = sorted({info.filename for info in archive.infolist() if not info.is_dir()})
    except (zipfile.BadZipFile, OSError, UnreadableFile):
        return [file]
    members = [name for name in names if _holds_data(PurePosixPath(name))]
    if is_workbook(names) or not members:
        return [file]
    return [replace(file, label=f"{file.label}!{name}", member=name) for name in members]


def is_workbook(members: Collection[str]) -> bool:
    return (
        "xl/workbook.xml" in members
        or "xl/workbook.bin" in members
        or ("content.xml" in members and "mimetype" in members)
    )


def check_archive(archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise UnreadableFile(f"the archive is over the limit of {MAX_MEMBERS:,} files", "Unpack it first.")
    _check_expansion(sum(m.file_size for m in members), sum(m.compress_size for m in members))


def wide_encoding(first: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero bytes between ASCII letters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first.startswith(mark):
            return encoding
    even, odd = first[0:200:2], first[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and not letters.count(0):
            return encoding
    return None


def has_other_code_page(first: bytes) -> bool:
    """What is not Unicode is read as Windows-1252. But Western text has no long runs of accented letters."""
    return not wide_encoding(first) and "\ufffd" * 4 in first.decode(errors="replace")


def decode(data: bytes) -> str:
    encoding = wide_encoding(data)
    return _plain(data.decode(encoding, "replace").encode() if encoding else data).decode()


def decode_head(first: bytes) -> str:
    text = decode(first)
    return text[: text.rfind("\n") + 1] or text if len(first) == HEAD_BYTES else text


def _plain(block: bytes) -> bytes:
    if not block.isascii():
        block = block.decode("utf-8", "quarterhour.cp1252").replace("\ufeff", "").encode()
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block.removesuffix(b"\x1a")  # the end-of-file mark that `copy` leaves on Windows


def _last_line_end(data: bytes) -> int:
    """Where to cut a block: after a whole line and, if one is near, outside a quoted cell."""
    last = cut = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
    quotes = data.count(b'"', 0, cut)
    for _ in range(50):
        if quotes % 2 == 0:
            return cut or last
        previous = data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', previous, cut)
        cut = previous
    return last


def _check_line_lengths(block: bytes) -> None:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        start = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            raise UnreadableFile("a line is longer than the limit of 1 MiB", "Ask for one record a line.")


def _check_expansion(expanded: int, packed: int) -> None:
    if expanded > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
        cause = f"the archive expands past the limit of {MAX_EXPANSION} times its size"
        raise UnreadableFile(cause, "If you trust it, unpack it first.")


def _holds_data(name: PurePosixPath) -> bool:
    hidden = name.name.startswith((".", "~$")) or "__MACOSX" in name.parts
    return not hidden and name.suffix.lower() not in _DOCUMENTS and name.stem.lower() not in ("readme", "license")
