"""Read JSON messages from a document, from JSON Lines, or from MQTT payloads."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np

from quarterhour.connectors.privacy.probing import Translate
from quarterhour.connectors.privacy.redaction import LEFT_OUT, Redactor
from quarterhour.connectors.tables.files import InputFile, decode_text
from quarterhour.connectors.tables.sheet import Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile

# One decoded JSON object. Its numbers are text, exactly as they were written.
Message: TypeAlias = dict[str, Any]

MAX_DEPTH = 64  # levels of nesting, in JSON or XML
DOCUMENTS_PER_SHEET = 100_000
LINES_SAMPLED = 6  # to tell JSON Lines from one document
MOST_CHARACTERS_SEARCHED = 20_000  # of a rejected document, for its intact beginning or for a device's id

# Numbers stay as they were written, so that a long id loses no digit and every column is text.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')
_STRING_OR_PUNCTUATION = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{},]')
_QUOTED_FOR_CSV = '"{""'  # how an object begins after it has been through a CSV writer
_CLOSING_BRACKETS = {"{": "}", "[": "]"}
_SQUARE_TO_CURLY_BIT = 0x20  # setting this bit of an ASCII code turns [ into {, and ] into }


def looks_like_json(head: str) -> bool:
    """True if a file that begins with the text `head` is a JSON document or JSON Lines."""
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]]|"\{"")', head) is not None or is_json_lines(head)


def is_json_lines(head: str) -> bool:
    """True if each line of a file that begins with `head` is a JSON document. The first lines may be damaged."""
    lines = [line.strip() for line in head.lstrip().split("\n", LINES_SAMPLED)[:LINES_SAMPLED] if line.strip()]
    if not lines:
        return False
    lines_continue = lines[0].endswith(("[", "{", ",")) or lines[-1].startswith(",")
    is_one_document = len(lines) == 1 and not lines[0].startswith('"')
    has_whole_line = any(re.fullmatch(r'"?\[?\{.*\}\]?"?', line) for line in lines)
    return has_whole_line and not lines_continue and not is_one_document


def decode_json(text: str) -> Any:
    """Decode JSON, with its numbers as text. Raises `ValueError` if it is not JSON, or is nested past the limit."""
    if text.startswith(_QUOTED_FOR_CSV):
        text = text.rstrip()[1:-1].replace('""', '"')
    if text.count("[") + text.count("{") > MAX_DEPTH and _nesting_depth(text) > MAX_DEPTH:
        raise ValueError(f"the JSON is nested past the limit of {MAX_DEPTH} levels")
    return _DECODER.decode(text)


def _nesting_depth(text: str) -> int:
    outside_strings = _STRING.sub("", text).encode(errors="replace")
    characters = np.frombuffer(outside_strings, np.uint8) | _SQUARE_TO_CURLY_BIT
    brackets = characters[(characters == ord("{")) | (characters == ord("}"))]
    return int(np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0))


def read_messages(
    file: InputFile, translate: Translate, read_block: Callable[[bytes, int], Sheet | None] | None = None
) -> Iterator[Sheet]:
    """Read a JSON document or a file of JSON Lines.

    `translate` turns one message into rows, or raises `ValueError` to reject the message. `read_block` is a quicker way
    to read a whole block of lines. It is given the block and the number of lines before it, and may return None.
    """
    if not is_json_lines(file.head()):
        yield from _read_document(file, translate)
        return
    lines_before = 0
    for block in file.blocks():
        if read_block and (sheet := read_block(block, lines_before)) is not None:
            lines_before = sheet.last_line
            yield sheet
            continue
        block_lines = block.decode().removesuffix("\n").split("\n")
        for first in range(0, len(block_lines), DOCUMENTS_PER_SHEET):
            texts = block_lines[first : first + DOCUMENTS_PER_SHEET]
            lines = range(lines_before + 1, lines_before + 1 + len(texts))
            rejecter = Rejecter(texts.__getitem__, Redactor(translate))
            yield to_sheet(texts, lines, lambda _, message: translate(message), rejecter)
            lines_before += len(texts)


def _read_document(file: InputFile, translate: Translate) -> Iterator[Sheet]:
    """Read a file that is one JSON document. In an array, an item's position stands in for its line."""
    items = _items_of_document(file)
    unchanged_items = cache(lambda: _items_of_document(file))  # `translate` may change the messages that it is given

    def texts_from(first: int) -> Callable[[int], str]:
        return lambda index: json.dumps(unchanged_items()[first + index], ensure_ascii=False)

    for first in range(0, len(items), DOCUMENTS_PER_SHEET):
        batch = items[first : first + DOCUMENTS_PER_SHEET]
        documents = [item if isinstance(item, dict) else json.dumps(item) for item in batch]
        lines = range(first + 1, first + 1 + len(documents))
        rejecter = Rejecter(texts_from(first), Redactor(translate))
        yield to_sheet(documents, lines, lambda _, message: translate(message), rejecter)


def _items_of_document(file: InputFile) -> list[Any]:
    try:
        document = decode_json(decode_text(file.whole()))
    except ValueError as error:
        line = getattr(error, "lineno", None)
        raise UnreadableFile(_why_not_json(error), "Fetch the file again.", line=line) from None
    return document if isinstance(document, list) else [document]


def to_sheet(
    documents: Sequence[str | Message],
    lines: Sequence[int],
    translate: Callable[[int, Message], Iterable[Row]],
    rejecter: Rejecter,
) -> Sheet:
    """Translate documents into one sheet. A document is a message, or the text of a message or of an array of them.

    `lines` has each document's line. `translate` is given a document's index and one of its messages.
    """
    rows: list[Row] = []
    row_lines: list[int] = []
    rejected, skipped = [], 0
    for index, (document, line) in enumerate(zip(documents, lines, strict=True)):
        try:
            parsed = (decode_json(document) if document.strip() else []) if isinstance(document, str) else document
        except ValueError as error:
            rejected.append(rejecter.reject_document(index, line, _why_not_json(error)))
            continue
        if parsed == []:
            skipped += 1
        for position, message in enumerate(parsed) if isinstance(parsed, list) else ((0, parsed),):
            try:
                if not isinstance(message, dict):
                    raise ValueError("a message must be a JSON object")
                translated = list(translate(index, message))
            except ValueError as error:
                rejected.append(rejecter.reject_message(index, position, line, error))
                continue
            if not translated:
                skipped += 1
            rows += translated
            row_lines += [line] * len(translated)
    index_of_line = cache(lambda: {line: index for index, line in enumerate(lines)})
    sheet = Sheet.from_rows(rows, row_lines, lambda line: rejecter.safe_text(index_of_line()[line]))
    sheet.rejected, sheet.skipped, sheet.last_line = rejected, skipped, max(lines, default=0)
    return sheet


class Rejecter:
    """Describes the rejected documents of one sheet, without the parts that the connector does not read.

    `text_of` gives the text of a document as it was delivered, by its index. It is called only for rejected documents.
    """

    def __init__(self, text_of: Callable[[int], str], redactor: Redactor) -> None:
        self._text_of, self._redactor = text_of, redactor
        # One document can give many rejected rows, and they come together.
        self.safe_text = lru_cache(maxsize=1)(self._safe_text)
        self._decoded = lru_cache(maxsize=1)(lambda index: decode_json(text_of(index)))

    def reject_document(self, index: int, line: int, reason: str) -> Rejection:
        """Reject a document that could not be decoded."""
        original = self._text_of(index)[:MOST_CHARACTERS_SEARCHED]
        return Rejection(line, reason, self.safe_text(index), original=original)

    def reject_message(self, index: int, position: int, line: int, error: ValueError) -> Rejection:
        """Reject the message at `position` in a document, which the connector has refused with `error`."""
        document = self._decoded(index)
        message = document[position] if isinstance(document, list) else document
        raw, reason = LEFT_OUT, str(error)
        if isinstance(message, dict):
            raw, reason = self._redactor.redact_with_reason(message, error)
        return Rejection(line, reason, raw, original=json.dumps(message, ensure_ascii=False)[:MOST_CHARACTERS_SEARCHED])

    def _safe_text(self, index: int) -> str:
        try:
            return self._redactor.redact(self._decoded(index))
        except json.JSONDecodeError as error:
            beginning = _decode_beginning(error.doc[: min(error.pos, MOST_CHARACTERS_SEARCHED)])
            return LEFT_OUT if beginning is None else f"{self._redactor.redact(beginning)} {LEFT_OUT}"
        except ValueError:  # it is nested past the limit
            return LEFT_OUT


def _decode_beginning(intact_text: str) -> object:
    """Decode the complete members at the start of broken JSON, or return None if there are none.

    For example, `{"id": "t1", "home": {"zone": 2, "na` is read as `{"id": "t1", "home": {"zone": 2}}`.
    """
    unclosed: list[str] = []
    mended = ""
    for token in _STRING_OR_PUNCTUATION.finditer(intact_text):
        mark = token[0]
        if mark in _CLOSING_BRACKETS:
            unclosed.append(_CLOSING_BRACKETS[mark])
        elif mark in ("}", "]") and unclosed:
            unclosed.pop()
            mended = intact_text[: token.end()] + "".join(reversed(unclosed))
        elif mark == ",":
            mended = intact_text[: token.start()] + "".join(reversed(unclosed))
    try:
        return decode_json(mended)
    except ValueError:
        return None


def _why_not_json(error: ValueError) -> str:
    if not isinstance(error, json.JSONDecodeError):
        return str(error)
    is_cut_short = error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated")
    return "the JSON is cut short" if is_cut_short else f"this is not valid JSON ({error.msg}, column {error.colno})"
