"""Closed intervals as MQTT messages. A ledger of each block says what consumers have, so only changes go out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.reports.spreadsheets import iso_times
from quarterhour.schemas.arrays import Array, distinct_values, replace_column, to_numpy
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.store.outbox import Outbox

ROWS_A_MESSAGE = 200
_KEYS = ["source", "device_id", "interval_start"]


def announce_block(
    block: int,
    passed: pa.Table | None,
    held: pa.Table | None,
    closed: Mapping[str, int],
    revision: int,
    outbox: Outbox,
    metrics: Metrics,
    may_be_known: bool = False,
) -> int:
    """Queue a block's new, changed and withdrawn intervals, and say how many. `closed` has the sources with topics.

    If a block that has left the ledger `may_be_known` to subscribers, all that it holds is withdrawn.
    """
    passed, held = (_closed_rows(table or INTERVALS.empty_table(), closed) for table in (passed, held))
    saved = outbox.ledger(block)
    if saved is None and not passed and not held:
        return 0
    now = (
        passed.select(_KEYS).append_column("key", [_hash(passed.select(_KEYS))]).append_column("value", [_hash(passed)])
    )
    held_keys = _hash(held.select(_KEYS))
    before, held_before = _load(saved) if saved else (now.slice(0, 0), held_keys[:0])

    is_changed = ~_is_in(now["value"], before["value"])
    is_restated = is_changed & _is_in(now["key"], before["key"])
    withdrawn = before.filter(~_is_in(before["key"], now["key"])).select(_KEYS)
    if saved is None and may_be_known:
        withdrawn = held.select(_KEYS)
    outcomes = {
        "published": now.filter(is_changed & ~is_restated),
        "restated": now.filter(is_restated),
        "withdrawn": withdrawn,
        "held": held.filter(~np.isin(held_keys, held_before)),
    }
    if not any(outcomes.values()) and len(held_keys) == len(held_before):
        return 0
    blank = {field.name: pa.nulls(withdrawn.num_rows, field.type) for field in INTERVALS}
    tombstones = pa.table(blank | {name: withdrawn[name] for name in _KEYS})
    messages = [*_messages(passed.filter(is_changed), revision, False), *_messages(tombstones, revision, True)]
    outbox.add_block(block, _dump(now, held_keys), messages)
    for outcome, rows in outcomes.items():
        for entry in pc.value_counts(rows["source"].cast(pa.string())).to_pylist():
            metrics.intervals.labels(entry["values"], outcome).inc(entry["counts"])
    return int(is_changed.sum()) + len(withdrawn)


def _closed_rows(table: pa.Table, closed: Mapping[str, int]) -> pa.Table:
    names, index = distinct_values(table["source"])
    limit = np.array([closed.get(name, 0) for name in names.to_pylist()], np.int64)[index]
    is_closed = to_numpy(table["interval_start"].cast(pa.int64())) < limit
    return table if is_closed.all() else table.filter(is_closed)


def _hash(table: pa.Table) -> Array:
    hashes: Array = pd.util.hash_pandas_object(table.to_pandas(use_threads=False), index=False).to_numpy()
    return hashes


def _is_in(values: pa.ChunkedArray, among: pa.ChunkedArray) -> Array:
    return to_numpy(pc.is_in(values, among.combine_chunks()))


def _messages(rows: pa.Table, revision: int, is_withdrawn: bool) -> Iterator[tuple[str, bytes]]:
    for source in pc.unique(rows["source"]).to_pylist():
        own = rows.filter(pc.equal(rows["source"], source))
        own = replace_column(own, "interval_start", iso_times(own["interval_start"]))
        frame = own.to_pandas(use_threads=False).assign(revision=revision, withdrawn=is_withdrawn)
        lines = frame.to_json(orient="records", lines=True, double_precision=12).encode().splitlines()
        for first in range(0, len(lines), ROWS_A_MESSAGE):
            yield f"quarterhour/intervals/{source}", b"[" + b",".join(lines[first : first + ROWS_A_MESSAGE]) + b"]"


def _dump(published: pa.Table, held_keys: Array) -> bytes:
    sink = pa.BufferOutputStream()
    for table in (published, pa.table({"key": held_keys})):
        with pa.ipc.new_stream(
            sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        ) as writer:
            writer.write_table(table)
    return bytes(sink.getvalue())


def _load(saved: bytes) -> tuple[pa.Table, Array]:
    source = pa.BufferReader(saved)
    return pa.ipc.open_stream(source).read_all(), to_numpy(pa.ipc.open_stream(source).read_all()["key"])
