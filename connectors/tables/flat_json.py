"""Read JSON in which each object is a plain row, and its keys are column headers."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from quarterhour.connectors.privacy.redaction import LEFT_OUT, Redactor, looks_like_field_name
from quarterhour.connectors.tables.files import MIB, InputFile
from quarterhour.connectors.tables.messages import Message, Rejecter, read_messages
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.arrays import ArrowArray, as_one_array
from quarterhour.schemas.errors import UnreadableFile

# These bound the memory for a file in which every object has other keys.
MOST_KEYS_REMEMBERED = 1000
MOST_KEY_SETS_CACHED = 1024

_ARROW_OPTIONS = pyarrow.json.ReadOptions(use_threads=False, block_size=4 * MIB)


class FlatRows:
    """A function that turns a flat JSON object into a row, under the column names of `layout`.

    `keys_seen` collects the keys of the objects so far, which serve as the file's headers.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.keys_seen: dict[str, None] = {}
        self._columns_by_keys: dict[tuple[str, ...], list[tuple[str, str]]] = {}

    def __call__(self, message: Message) -> list[Row]:
        columns = self._columns_by_keys.get(tuple(message))
        row = {name: message[key] for name, key in (self._match_keys(message) if columns is None else columns)}
        value_types = set(map(type, message.values()))
        if list in value_types and (items := _rows_in_envelope(message)) and self.layout.missing(row):
            return [{**row, **inner_row} for item in items for inner_row in self(item)]
        if list in value_types or dict in value_types:
            for name, value in row.items():
                if isinstance(value, list | dict):
                    raise ValueError(f"{name} must be a single value")
        return [row]

    def _match_keys(self, message: Message) -> list[tuple[str, str]]:
        """Pair each column name with the message's key for it, and cache the pairs for messages with the same keys."""
        keys = tuple(message)
        if len(self.keys_seen) < MOST_KEYS_REMEMBERED:
            # Errors list these headers. An object can be filed under a customer's name, so such a key is left out.
            nested = [key for key in self.layout.unread(keys) if isinstance(message[key], list | dict)]
            hidden = {key for key in nested if not looks_like_field_name(key)}
            self.keys_seen.update(dict.fromkeys(f"{LEFT_OUT} (nested)" if key in hidden else key for key in keys))
        if len(self._columns_by_keys) >= MOST_KEY_SETS_CACHED:
            self._columns_by_keys.clear()
        columns = [(name, keys[positions[0]]) for name, positions in self.layout.match(keys).items()]
        self._columns_by_keys[keys] = columns
        return columns


def read_flat_json(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    """Read the columns of `layout` from a JSON document or from JSON Lines."""
    rows = FlatRows(layout)
    has_sheets = False
    for sheet in read_messages(file, rows, lambda block, lines_before: read_uniform_lines(block, lines_before, rows)):
        headers = list(rows.keys_seen)
        if len(sheet) and layout.missing(layout.match(headers)):
            layout.require(headers)
        sheet.unread = layout.unread(headers)
        has_sheets = True
        yield sheet
    if not has_sheets and file.starts_at_top:
        raise UnreadableFile("the file holds an empty list", "Fetch it again, or remove it.")


def _rows_in_envelope(message: Message) -> list[Message]:
    """The objects in an envelope such as `{"data": [...]}`. An envelope has exactly one list of objects."""
    lists = [value for value in message.values() if isinstance(value, list) and value]
    lists_of_objects = [items for items in lists if all(isinstance(item, dict) for item in items)]
    return lists_of_objects[0] if len(lists_of_objects) == 1 else []


def read_uniform_lines(
    block: bytes, lines_before: int, rows: FlatRows, as_written: Collection[str] = ("device_id",)
) -> Sheet | None:
    """Read a block of JSON Lines with Arrow's parser, which is far quicker than decoding each line.

    Returns None unless each line is one flat object, and each key keeps one type. Arrow respells decimals (1.50 becomes
    1.5), so it also returns None if a column that must stay `as_written` has any. `lines_before` counts the lines of
    the file before the block.
    """
    line_count = block.count(b"\n") + (0 if block.endswith(b"\n") else 1)
    is_flat = b"[" not in block and block.count(b"{") == line_count
    if not is_flat or (table := _parse_with_arrow(block)) is None or table.num_rows != line_count:
        return None
    found = rows.layout.match(table.column_names)
    read_positions = {position for positions in found.values() for position in positions}
    unread_keys = rows.layout.unread(table.column_names)
    # Lines can differ in how they spell a key, or in its unit. Each line must then be matched by itself.
    has_variant_keys = len(read_positions) != len(found) or len(read_positions) + len(unread_keys) != table.num_columns
    is_respelled = any(pa.types.is_floating(table.schema.types[found[name][0]]) for name in as_written if name in found)
    if has_variant_keys or is_respelled:
        return None
    rows.keys_seen.update(dict.fromkeys(table.column_names))
    block_lines = cache(lambda: block.split(b"\n"))
    rejecter = Rejecter(lambda index: block_lines()[index].decode(), Redactor(rows))
    return Sheet(
        columns={name: _as_text(as_one_array(table.column(positions[0]))) for name, positions in found.items()},
        lines=np.arange(line_count) + lines_before + 1,
        raw=lambda line: rejecter.safe_text(line - lines_before - 1),
        last_line=lines_before + line_count,
    )


def _parse_with_arrow(block: bytes) -> pa.Table | None:
    def parse(options: pyarrow.json.ParseOptions | None = None) -> pa.Table:
        return pyarrow.json.read_json(pa.py_buffer(block), _ARROW_OPTIONS, options)  # type: ignore[arg-type]  # the stub omits buffers

    try:
        table = parse()
        # Arrow reads times itself and forgets whether they had an offset, so they are read again as text.
        if time_keys := [field.name for field in table.schema if pa.types.is_timestamp(field.type)]:
            table = parse(pyarrow.json.ParseOptions(explicit_schema=pa.schema(dict.fromkeys(time_keys, pa.string()))))
        table.validate(full=True)
    except pa.ArrowException:
        return None
    return table


def _as_text(column: ArrowArray) -> ArrowArray:
    text: ArrowArray = (
        pc.if_else(column, "True", "False") if pa.types.is_boolean(column.type) else column.cast(pa.string())
    )
    return text
