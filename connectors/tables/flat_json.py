"""JSON whose objects are plain rows, with our column names as keys."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message, read_messages, without_personal
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.arrays import as_one_array
from quarterhour.schemas.errors import UnreadableFile


class FlatRows:
    """Maps objects' keys to our names, working out each distinct set of keys once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.keys_seen: dict[str, None] = {}
        self._pairs = lru_cache(maxsize=1024)(self._match)

    def _match(self, keys: tuple[str, ...]) -> list[tuple[str, str]]:
        if len(self.keys_seen) < 1000:
            self.keys_seen.update(dict.fromkeys(keys))
        return [(name, keys[positions[0]]) for name, positions in self.layout.match(keys).items()]

    def __call__(self, message: Message) -> list[Row]:
        row = {name: message[key] for name, key in self._pairs(tuple(message))}
        kinds = set(map(type, message.values()))
        if list in kinds and (wrapped := _wrapped_rows(message)) and self.layout.missing(row):
            return [{**row, **inner} for item in wrapped for inner in self(item)]
        if list in kinds or dict in kinds:
            for name, value in row.items():
                if isinstance(value, list | dict):
                    raise ValueError(f"{name} must be a single value")
        return [row]


def read_flat_json(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    rows = FlatRows(layout)
    has_rows = False
    for sheet in read_messages(file, rows, lambda block, before: read_uniform_lines(block, before, rows)):
        if len(sheet) and layout.missing(layout.match(list(rows.keys_seen))):
            layout.require(list(rows.keys_seen))
        sheet.unread = layout.unread(list(rows.keys_seen))
        has_rows = True
        yield sheet
    if not has_rows and file.starts_at_top:
        raise UnreadableFile("the file holds an empty list", "Fetch it again, or remove it.")


def _wrapped_rows(message: Message) -> list[Message]:
    """The rows of an envelope such as `{"data": [...]}`."""
    lists = [v for v in message.values() if isinstance(v, list) and v and all(isinstance(item, dict) for item in v)]
    return lists[0] if len(lists) == 1 else []


def read_uniform_lines(
    block: bytes, lines_before: int, rows: FlatRows, as_written: Collection[str] = ("device_id",)
) -> Sheet | None:
    """Arrow's parser, for a block in which each line is a flat object and each key keeps one type.

    It respells decimals, so it is not used if the columns that must stay `as_written` have any.
    """
    line_count = block.count(b"\n") + (not block.endswith(b"\n"))
    if b"[" in block or block.count(b"{") != line_count:
        return None
    options = pyarrow.json.ReadOptions(use_threads=False, block_size=4 << 20)
    try:
        table = pyarrow.json.read_json(pa.py_buffer(block), options)
        # Arrow reads times itself and forgets whether they had an offset.
        if times := [field.name for field in table.schema if pa.types.is_timestamp(field.type)]:
            as_text = pyarrow.json.ParseOptions(explicit_schema=pa.schema(dict.fromkeys(times, pa.string())))
            table = pyarrow.json.read_json(pa.py_buffer(block), options, as_text)
        table.validate(full=True)
    except pa.ArrowException:
        return None
    found = rows.layout.match(table.column_names)
    read = {position for positions in found.values() for position in positions}
    has_variants = (
        len(read) != len(found) or len(read) + len(rows.layout.unread(table.column_names)) != table.num_columns
    )
    respells = any(pa.types.is_floating(table.schema.types[found[name][0]]) for name in as_written if name in found)
    if table.num_rows != line_count or has_variants or respells:
        return None
    rows.keys_seen.update(dict.fromkeys(table.column_names))
    all_lines = cache(lambda: block.split(b"\n"))
    return Sheet(
        columns={name: _as_text(as_one_array(table.column(positions[0]))) for name, positions in found.items()},
        lines=np.arange(line_count) + lines_before + 1,
        raw=lambda line: without_personal(all_lines()[line - lines_before - 1].decode()),
        last_line=lines_before + line_count,
    )


def _as_text(column: pa.Array) -> pa.Array:
    return pc.if_else(column, "True", "False") if pa.types.is_boolean(column.type) else column.cast(pa.string())
