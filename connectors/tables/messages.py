"""Read JSON: a document, lines of it, or MQTT payloads."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from pydantic import ValidationError

from quarterhour.connectors.tables.files import InputFile, decode
from quarterhour.connectors.tables.sheet import PERSONAL, WITHHELD, Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile

Message: TypeAlias = dict[str, Any]
Translate: TypeAlias = Callable[[Message], Iterable[Row]]

MAX_DEPTH = 64
ROWS_A_SHEET = 100_000

# Numbers stay as they were written, so that a long id loses no digit and every column is text.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')
_TEXT_MEMBER = re.compile(r'("+([^"]{1,60})"+\s*:\s*"+)([^"]*)')


def looks_like_json(head: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]]|"\{"")', head) is not None or is_json_lines(head)


def is_json_lines(head: str) -> bool:
    """Whether each line is a document of its own. The first lines may be damaged."""
    lines = [line.strip() for line in head.lstrip().split("\n", 6)[:6] if line.strip()]
    if not lines or lines[0].endswith(("[", "{", ",")) or (len(lines) == 1 and not lines[0].startswith('"')):
        return False
    return any(re.fullmatch(r'"?\[?\{.*\}\]?"?', line) for line in lines) and not lines[-1].startswith(",")


def decode_json(text: str) -> Any:
    """Raises ValueError if the text is not JSON, or is nested past the limit."""
    if text.startswith('"{""'):  # a line that went through a CSV writer
        text = text.rstrip()[1:-1].replace('""', '"')
    if text.count("[") + text.count("{") > MAX_DEPTH:
        structure = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8) | 0x20  # [ becomes {
        brackets = structure[(structure == ord("{")) | (structure == ord("}"))]
        if len(brackets) and np.cumsum(np.where(brackets == ord("{"), 1, -1)).max() > MAX_DEPTH:
            raise ValueError(f"the JSON is nested past the limit of {MAX_DEPTH} levels")
    return _DECODER.decode(text)


def read_messages(
    file: InputFile, translate: Translate, fast: Callable[[bytes, int], Sheet | None] | None = None
) -> Iterator[Sheet]:
    """A file's messages as sheets. `fast` may read a block of lines, given the lines before it, in one go."""
    if not is_json_lines(file.head()):
        yield from _read_document(file, translate)
        return
    lines_before = 0
    for block in file.blocks():
        if fast and (sheet := fast(block, lines_before)) is not None:
            lines_before = sheet.last_line
            yield sheet
            continue
        lines = block.decode().removesuffix("\n").split("\n")
        for first in range(0, len(lines), ROWS_A_SHEET):
            texts = lines[first : first + ROWS_A_SHEET]
            yield to_sheet(texts, range(lines_before + 1, lines_before + 1 + len(texts)), lambda _, m: translate(m))
            lines_before += len(texts)


def to_sheet(
    documents: Sequence[str | Message], lines: Sequence[int], translate: Callable[[int, Message], Iterable[Row]]
) -> Sheet:
    """Translate documents, each an object or an array of them. `translate` is told the document's index."""
    rows: list[Row] = []
    row_lines: list[int] = []
    rejected, skipped = [], 0
    index_of_line = dict(zip(lines, range(len(lines)), strict=True))

    def raw(line: int) -> str:
        document = documents[index_of_line[line]]
        return without_personal(document if isinstance(document, str) else json.dumps(document, ensure_ascii=False))

    for index, (document, line) in enumerate(zip(documents, lines, strict=True)):
        try:
            parsed = (decode_json(document) if document.strip() else []) if isinstance(document, str) else document
        except ValueError as error:
            rejected.append(Rejection(line, _why(error), raw(line)))
            continue
        skipped += parsed == []
        for message in parsed if isinstance(parsed, list) else (parsed,):
            try:
                if not isinstance(message, dict):
                    raise ValueError("a message must be a JSON object")
                translated = list(translate(index, message))
            except ValueError as error:
                rejected.append(Rejection(line, _why(error), raw(line)))
                continue
            skipped += not translated
            rows += translated
            row_lines += [line] * len(translated)
    sheet = Sheet.from_rows(rows, row_lines, raw)
    sheet.rejected, sheet.skipped, sheet.last_line = rejected, skipped, max(lines, default=0)
    return sheet


def without_personal(text: str) -> str:
    """JSON text, whole or damaged, without the values of keys such as `name` and `address`."""
    return _TEXT_MEMBER.sub(lambda m: m[1] + WITHHELD if PERSONAL.search(m[2]) else m[0], text[:20_000])


def _read_document(file: InputFile, translate: Translate) -> Iterator[Sheet]:
    """In an array, a record's position stands in for its line."""
    try:
        document = decode_json(decode(file.whole()))
    except ValueError as error:
        raise UnreadableFile(_why(error), "Fetch the file again.", line=getattr(error, "lineno", None)) from None
    items = document if isinstance(document, list) else [document]
    for first in range(0, len(items), ROWS_A_SHEET):
        some = [item if isinstance(item, dict) else json.dumps(item) for item in items[first : first + ROWS_A_SHEET]]
        yield to_sheet(some, range(first + 1, first + 1 + len(some)), lambda _, message: translate(message))


def _why(error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError):
        is_cut = error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated")
        return "the JSON is cut short" if is_cut else f"this is not valid JSON ({error.msg}, column {error.colno})"
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc'])) or 'message'}: {first['msg'].removeprefix('Value error, ')}"
    return str(error)
