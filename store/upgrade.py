"""Bring a store of format 1 to format 2, in which every Parquet file of intervals has `kw_low` and `kw_high`."""

from __future__ import annotations

import shutil

from quarterhour.store.disk import remove, replace_folder, sync
from quarterhour.store.layout import Store


def upgrade(store: Store) -> None:
    """Hold the `writer` and `stream` locks. Each dataset is swapped whole, and a run that dies is repeated.

    The marker changes first, so that an earlier release writes nothing in between.
    """
    from quarterhour.store.dataset import read_intervals, write_intervals

    store.mark(is_upgrading=True)
    for dataset in (store.intervals, store.held):
        remove(copy := store.work / "upgraded")
        copy.mkdir()
        for path in sorted(path for path in dataset.rglob("*") if path.is_file()):
            target = copy / path.relative_to(dataset)
            if path.match("date=*/*.parquet"):
                write_intervals(read_intervals(path), target, store.work)
            else:
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, target)
        sync(copy)
        replace_folder(dataset, copy, store.work)
    store.mark()
