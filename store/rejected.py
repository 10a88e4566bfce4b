"""The folder `rejected/`, which has one Parquet file of unreadable rows for each input that had any."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.schemas.intervals import REJECTED
from quarterhour.store.disk import atomic_write, digest
from quarterhour.store.layout import Store


def write_rejected(store: Store, source: str, label: str, rejections: Sequence[Rejection], arrival: int = 0) -> None:
    """Replace the rejected rows of one input, which is named as for `rejected_path`. No rejections delete its file."""
    path = rejected_path(store, source, label, arrival)
    if not rejections:
        path.unlink(missing_ok=True)
        return
    columns = {
        "source": [source] * len(rejections),
        "file": [label] * len(rejections),
        "line": [rejection.line for rejection in rejections],
        "reason": [_as_valid_unicode(rejection.reason) for rejection in rejections],
        "raw": [_as_valid_unicode(rejection.raw) for rejection in rejections],
    }
    with atomic_write(path, store.work) as temporary:
        pq.write_table(pa.Table.from_pydict(columns, schema=REJECTED), temporary)


def rejected_path(store: Store, source: str, label: str, arrival: int) -> Path:
    """The file for an input's rejected rows. `arrival` is its delivery's number, or 0 if it is not in an archive."""
    name = digest(source, label, arrival) if arrival else digest(source, label)
    return store.rejected / f"{name}.parquet"


def read_rejected(store: Store) -> Iterator[pa.Table]:
    """Yield the rejected rows of each input, ordered by source and then by file."""
    for path in sorted(store.rejected.glob("*.parquet"), key=_source_and_file):
        yield pq.read_table(path)


def _source_and_file(path: Path) -> str:
    first_row = pq.read_table(path, columns=["source", "file"])[:1]
    return str(first_row.to_pylist())


def _as_valid_unicode(text: str) -> str:
    """Replace each lone surrogate with "?". A JSON escape can spell half of a character, which UTF-8 cannot store."""
    return text.encode(errors="replace").decode()
