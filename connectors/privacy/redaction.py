"""Write the text and the reason that are kept for a rejected JSON message, from the parts that its connector reads."""

from __future__ import annotations

import copy
import json
import re
from functools import cached_property
from itertools import groupby
from types import MethodType
from typing import Any

from pydantic import ValidationError

from quarterhour.connectors.privacy.probing import JsonPath, ReadParts, Translate, find_read_parts

LEFT_OUT = "..."
MOST_MESSAGES_SHOWN = 20  # of an array of messages on one line
MOST_VALUE_CHARACTERS = 200  # the limit on a device id. Longer text is not a single value

# A text that may hold JSON. In base64, `eyJ` begins an object, `W3s` a list of objects, and `ewo` or `ew0` an object
# that is written over several lines.
_ENCODED_JSON = re.compile(r'.*[{"]|\s*\[|eyJ|W3s|ew[o0]', re.DOTALL)
_FIELD_NAME = re.compile(r"(?!.*\d{5})[a-z_][\w.-]*")
_WORD = re.compile(r"""[^\s()\[\]{},:;'"]+""")
_RUN_LEFT_OUT = re.compile(r"\.\.\.(?:[\s,]+\.\.\.)+")
_ERRORS_IN_CONNECTORS_WORDS = ("value_error", "assertion_error")  # pydantic's types for the errors of a validator


class Redactor:
    """Leaves out of rejected messages whatever one connector does not read.

    `translate` is the connector's method. `defaults` are keys that a message is given first, if it lacks them.
    """

    def __init__(self, translate: Translate, defaults: dict[str, str] | None = None) -> None:
        self._connectors_translate = translate
        self._defaults = defaults or {}

    def redact(self, document: object) -> str:
        """A decoded message, or an array of messages, as text such as `{"device_id": "t1", ...}`."""
        if isinstance(document, dict):
            return _show(document, (), find_read_parts(document, self._translate))
        if not isinstance(document, list):
            return LEFT_OUT
        shown = [self.redact(item) if isinstance(item, dict) else LEFT_OUT for item in document[:MOST_MESSAGES_SHOWN]]
        if len(document) > MOST_MESSAGES_SHOWN:
            shown.append(LEFT_OUT)
        return f"[{_join(shown)}]"

    def redact_with_reason(self, message: dict[str, Any], error: ValueError) -> tuple[str, str]:
        """The text of a message that the connector has rejected with `error`, and a reason that is safe to keep."""
        read = find_read_parts(message, self._translate)
        return _show(message, (), read), self._safe_reason(message, read, error)

    def _safe_reason(self, message: dict[str, Any], read: ReadParts, error: ValueError) -> str:
        """The text of a connector's error, which can quote any part of a message, without the unread parts.

        The message is translated again with those parts blanked, and again with them dropped. Only the words that are
        also in one of those two errors are kept.
        """
        hidden_keys: set[str] = set()
        blanked = _blank_unread(message, (), read, hidden_keys)
        if isinstance(error, ValidationError) and error.errors()[0]["type"] not in _ERRORS_IN_CONNECTORS_WORDS:
            return _describe(error, hidden_keys)  # pydantic's own wording names keys, and quotes no value
        safe_words = self._words_of_error(blanked) | self._words_of_error(_drop_unread(message, (), read))
        reason = _WORD.sub(lambda word: word[0] if word[0] in safe_words else LEFT_OUT, _describe(error))
        reason = _RUN_LEFT_OUT.sub(LEFT_OUT, reason)
        return "the connector rejected the message" if reason == LEFT_OUT else reason

    def _words_of_error(self, message: dict[str, Any]) -> set[str]:
        try:
            list(self._translate(message))
        except Exception as error:  # a changed message can trip a connector in any way
            return set(_WORD.findall(_describe(error)))
        return set()

    @cached_property
    def _translate(self) -> Translate:
        """The method of a copy of the connector, since a connector may remember the messages that it has been given."""
        translate = self._connectors_translate
        try:
            translate = copy.deepcopy(translate)
        except Exception:  # the connector holds something that cannot be copied, such as a lock
            if isinstance(translate, MethodType):
                translate = MethodType(translate.__func__, copy.copy(translate.__self__))
        return lambda message: translate(self._defaults | message)


def looks_like_field_name(key: str) -> bool:
    """True for a key that a programmer would choose, such as `runTime`. False for `Jo Smith` and `8605551234`."""
    return _FIELD_NAME.fullmatch(key) is not None


def _show(value: object, path: JsonPath, read: ReadParts) -> str:
    """A value as JSON text, with `...` in place of each stretch of it that is not read."""
    if path and path not in read.values and path not in read.containers:
        return LEFT_OUT
    if isinstance(value, list):
        return f"[{_join([_show(item, (*path, index), read) for index, item in enumerate(value)])}]"
    if isinstance(value, dict):
        return f"{{{_join([_show_member(member, (*path, key), read) for key, member in value.items()])}}}"
    # A text can hold a whole message, of which the connector reads only some.
    holds_more = isinstance(value, str) and (len(value) > MOST_VALUE_CHARACTERS or _ENCODED_JSON.match(value))
    return json.dumps(LEFT_OUT if holds_more else value, ensure_ascii=False)


def _show_member(value: object, path: JsonPath, read: ReadParts) -> str:
    if (shown := _show(value, path, read)) == LEFT_OUT:
        return LEFT_OUT
    key = LEFT_OUT if path in read.with_data_as_key else path[-1]
    return f"{json.dumps(key, ensure_ascii=False)}: {shown}"


def _blank_unread(value: object, path: JsonPath, read: ReadParts, hidden_keys: set[str]) -> Any:
    """A copy with `...` for each unread text or number, and for each key that may be personal.

    The keys that were replaced are added to `hidden_keys`.
    """
    if isinstance(value, list):
        return [_blank_unread(item, (*path, index), read, hidden_keys) for index, item in enumerate(value)]
    if not isinstance(value, dict):
        may_be_personal = value is not None and not isinstance(value, bool)
        return LEFT_OUT if may_be_personal and path not in read.values else value
    blanked = {}
    for key, member in value.items():
        member_path = (*path, key)
        # The keys of a flat row are its column headers, which an error about a missing column has to list.
        is_header = not path and not isinstance(member, dict | list)
        is_safe = read.has(member_path) or is_header or looks_like_field_name(key)
        if not is_safe:
            hidden_keys.add(key)
        blanked[key if is_safe else LEFT_OUT] = _blank_unread(member, member_path, read, hidden_keys)
    return blanked


def _drop_unread(value: object, path: JsonPath, read: ReadParts) -> Any:
    """A copy with only the parts that are read, and without any that is under a key that may be personal."""
    if isinstance(value, list):
        return [
            _drop_unread(item, (*path, index), read) for index, item in enumerate(value) if read.has((*path, index))
        ]
    if isinstance(value, dict):
        return {
            key: _drop_unread(member, (*path, key), read) for key, member in value.items() if read.has((*path, key))
        }
    return value


def _describe(error: Exception, hidden_keys: set[str] | None = None) -> str:
    """An error in one line. For a validation error that is the first problem, after the path of its key."""
    if not isinstance(error, ValidationError):
        return str(error)
    problem = error.errors()[0]
    path = ".".join(LEFT_OUT if step in (hidden_keys or ()) else str(step) for step in problem["loc"])
    return f"{path or 'message'}: {problem['msg'].removeprefix('Value error, ')}"


def _join(parts: list[str]) -> str:
    """Join the parts with commas, and with a single `...` for each run of parts that are left out."""
    runs = ([LEFT_OUT] if part == LEFT_OUT else list(run) for part, run in groupby(parts))
    return ", ".join(part for run in runs for part in run)
