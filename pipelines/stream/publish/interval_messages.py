"""Put closed intervals into the outbox as MQTT messages.

With each block's messages, the outbox saves hashes of the rows that subscribers then have. When the block is computed
again, only the rows that differ are sent.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.output_topics import INTERVALS_TOPIC_PREFIX, OutgoingMessage
from quarterhour.pipelines.stream.publish.blocks import CheckedBlock
from quarterhour.reports.table_writers import iso_times
from quarterhour.schemas.arrays import (
    Array,
    ArrowColumn,
    as_one_array,
    distinct_values,
    replace_column,
    to_list,
    to_numpy,
)
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.store.outbox import Outbox

MOST_ROWS_PER_MESSAGE = 200
JSON_DECIMALS = 12
_KEY_COLUMNS = ["source", "device_id", "interval_start"]


@dataclass(frozen=True)
class _BlockHashes:
    """What the outbox remembers of a block's closed intervals."""

    # A row for each interval that passed: the `_KEY_COLUMNS`, their hash as `key`, and the whole row's hash as `value`.
    passed: pa.Table
    held_keys: Array  # the hash of the `_KEY_COLUMNS` of each held interval

    @classmethod
    def of(cls, passed: pa.Table, held: pa.Table) -> _BlockHashes:
        keys = passed.select(_KEY_COLUMNS)
        hashes = keys.append_column("key", [_hash_rows(keys)]).append_column("value", [_hash_rows(passed)])
        return cls(hashes, _hash_rows(held.select(_KEY_COLUMNS)))

    def without_rows(self) -> _BlockHashes:
        return _BlockHashes(self.passed.slice(0, 0), self.held_keys[:0])

    def to_bytes(self) -> bytes:
        sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        for table in (self.passed, pa.table({"key": self.held_keys})):
            with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
                writer.write_table(table)
        return bytes(sink.getvalue())

    @classmethod
    def from_bytes(cls, saved: bytes) -> _BlockHashes:
        reader = pa.BufferReader(saved)
        passed = pa.ipc.open_stream(reader).read_all()
        held = pa.ipc.open_stream(reader).read_all()
        return cls(passed, to_numpy(held["key"]))


def queue_changed_intervals(
    block: CheckedBlock,
    closed_until: Mapping[str, int],
    revision: int,
    outbox: Outbox,
    metrics: Metrics,
    may_have_been_sent: bool = False,
) -> int:
    """Queue messages for a block's new, restated and withdrawn intervals, and return how many intervals those are.

    Only the sources in `closed_until` are published, each up to its time. The outbox remembers only the latest blocks.
    If it has forgotten a block that `may_have_been_sent`, each held interval is withdrawn, as subscribers may have it.
    """
    passed, held = _closed_intervals(block.passed, closed_until), _closed_intervals(block.held, closed_until)
    saved = outbox.published_rows(block.start)
    if saved is None and not passed and not held:
        return 0
    current = _BlockHashes.of(passed, held)
    previous = _BlockHashes.from_bytes(saved) if saved else current.without_rows()

    is_changed = ~_is_in(current.passed["value"], previous.passed["value"])
    is_restated = is_changed & _is_in(current.passed["key"], previous.passed["key"])
    if saved is None and may_have_been_sent:
        withdrawn = held
    else:
        withdrawn = previous.passed.filter(~_is_in(previous.passed["key"], current.passed["key"]))
    rows_by_outcome = {
        "published": current.passed.filter(is_changed & ~is_restated),
        "restated": current.passed.filter(is_restated),
        "withdrawn": withdrawn,
        "held": held.filter(~np.isin(current.held_keys, previous.held_keys)),
    }
    if not any(rows_by_outcome.values()) and len(current.held_keys) == len(previous.held_keys):
        return 0
    messages = [
        *_to_messages(passed.filter(is_changed), revision, is_withdrawn=False),
        *_to_messages(_blank_intervals(withdrawn), revision, is_withdrawn=True),
    ]
    outbox.add_block(block.start, current.to_bytes(), messages)
    for outcome, rows in rows_by_outcome.items():
        for of_source in pc.value_counts(rows["source"].cast(pa.string())).to_pylist():
            metrics.intervals.labels(of_source["values"], outcome).inc(of_source["counts"])
    return int(is_changed.sum()) + len(withdrawn)


def _closed_intervals(intervals: pa.Table | None, closed_until: Mapping[str, int]) -> pa.Table:
    intervals = intervals or INTERVALS.empty_table()
    sources, source_of_row = distinct_values(intervals["source"])
    end_of_source = np.array([closed_until.get(source, 0) for source in to_list(sources)], np.int64)
    is_closed = to_numpy(intervals["interval_start"].cast(pa.int64())) < end_of_source[source_of_row]
    return intervals if is_closed.all() else intervals.filter(is_closed)


def _blank_intervals(keys: pa.Table) -> pa.Table:
    """Intervals in which every column is null, except for the key columns. A withdrawal is sent in this form."""
    nulls = {field.name: pa.nulls(keys.num_rows, field.type) for field in INTERVALS}
    return pa.table(nulls | {name: keys[name] for name in _KEY_COLUMNS})


def _hash_rows(table: pa.Table) -> Array:
    hashes: Array = pd.util.hash_pandas_object(table.to_pandas(use_threads=False), index=False).to_numpy()
    return hashes


def _is_in(hashes: ArrowColumn, among: ArrowColumn) -> Array:
    return to_numpy(pc.is_in(hashes, as_one_array(among)))


def _to_messages(intervals: pa.Table, revision: int, is_withdrawn: bool) -> Iterator[OutgoingMessage]:
    """Each message is a JSON array of one source's intervals."""
    for source in pc.unique(intervals["source"]).to_pylist():
        of_source = intervals.filter(pc.equal(intervals["source"], source))
        of_source = replace_column(of_source, "interval_start", iso_times(of_source["interval_start"]))
        frame = of_source.to_pandas(use_threads=False).assign(revision=revision, withdrawn=is_withdrawn)
        json_rows = frame.to_json(orient="records", lines=True, double_precision=JSON_DECIMALS).encode().splitlines()
        for first in range(0, len(json_rows), MOST_ROWS_PER_MESSAGE):
            payload = b"[" + b",".join(json_rows[first : first + MOST_ROWS_PER_MESSAGE]) + b"]"
            yield f"{INTERVALS_TOPIC_PREFIX}{source}", payload
