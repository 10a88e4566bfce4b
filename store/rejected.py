"""`rejected/`: one Parquet file for each input that had unreadable rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.schemas.intervals import REJECTED
from quarterhour.store.disk import digest, replacing
from quarterhour.store.layout import Store


def write_rejected(store: Store, source: str, label: str, rejections: Sequence[Rejection], arrival: int = 0) -> None:
    """Replace what is kept for one input."""
    path = rejected_path(store, source, label, arrival)
    if not rejections:
        path.unlink(missing_ok=True)
        return
    rows = [(source, label, r.line, _text(r.reason), _text(r.raw)) for r in rejections]
    with replacing(path, store.work) as temporary:
        pq.write_table(pa.table(list(map(list, zip(*rows, strict=True))), schema=REJECTED), temporary)


def rejected_path(store: Store, source: str, label: str, arrival: int) -> Path:
    return store.rejected / f"{digest(source, label, *filter(None, [arrival]))}.parquet"


def read_rejected(store: Store) -> Iterator[pa.Table]:
    """By source and file."""
    paths = store.rejected.glob("*.parquet")
    for path in sorted(paths, key=lambda path: str(pq.read_table(path, columns=["source", "file"])[:1].to_pylist())):
        yield pq.read_table(path)


def _text(text: str) -> str:
    return text.encode(errors="replace").decode()  # JSON can spell half of a character
