"""Turn text in any of the usual encodings into UTF-8 with plain line ends."""

from __future__ import annotations

import codecs

BYTES_SAMPLED = 200  # to recognise UTF-16 that has no byte-order mark
LEAST_ZERO_SHARE = 0.8  # of the high bytes of UTF-16, which are zero for ASCII
SUSPECT_RUN_BYTES = 4  # Western text does not have this many accented letters in a row

_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252_FALLBACK = "quarterhour.cp1252"
_END_OF_FILE_MARK = b"\x1a"  # `copy` leaves it on Windows


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_1252_FALLBACK, _decode_as_windows_1252)


def wide_encoding(first_bytes: bytes) -> str | None:
    """The name of a file's encoding if that is UTF-16 or UTF-32, and otherwise None.

    It is told by the byte-order mark, or by the zero bytes between ASCII letters.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first_bytes.startswith(mark):
            return encoding
    even, odd = first_bytes[0:BYTES_SAMPLED:2], first_bytes[1:BYTES_SAMPLED:2]
    for high_bytes, low_bytes, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high_bytes.count(0) > LEAST_ZERO_SHARE * len(high_bytes) and not low_bytes.count(0):
            return encoding
    return None


def has_other_code_page(first_bytes: bytes) -> bool:
    """True if a file seems to be neither Unicode nor Windows-1252, as which it will be read."""
    return not wide_encoding(first_bytes) and "\ufffd" * SUSPECT_RUN_BYTES in first_bytes.decode(errors="replace")


def to_plain_utf8(block: bytes) -> bytes:
    """Valid UTF-8 with no byte-order mark, in which lines end with LF. Other bytes are read as Windows-1252."""
    if not block.isascii():
        block = block.decode("utf-8", _WINDOWS_1252_FALLBACK).replace("\ufeff", "").encode()
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block.removesuffix(_END_OF_FILE_MARK)
