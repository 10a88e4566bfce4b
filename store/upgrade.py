"""Bring a store of format 1 to format 2, in which every Parquet file of intervals has `kw_low` and `kw_high`."""

from __future__ import annotations

import shutil

from quarterhour.store.disk import remove, replace_folder, sync
from quarterhour.store.layout import Store


def upgrade(store: Store) -> None:
    """Rewrite `intervals/` and `held/`, and swap each into place. The caller holds the `stream` and `writer` locks.

    `store.json` gets the new format first, so that an earlier release refuses to write to the store meanwhile. It also
    says "upgrading" until the end, so that the next run repeats an upgrade that was interrupted.
    """
    from quarterhour.store.dataset import read_intervals, write_intervals

    store.write_format_file(is_upgrading=True)
    for dataset in (store.intervals, store.held):
        upgraded = store.work / "upgraded"
        remove(upgraded)
        upgraded.mkdir()
        for path in sorted(path for path in dataset.rglob("*") if path.is_file()):
            target = upgraded / path.relative_to(dataset)
            if path.match("date=*/*.parquet"):
                write_intervals(read_intervals(path), target, store.work)
            else:  # a file that a user has put there
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, target)
        sync(upgraded)
        replace_folder(dataset, upgraded, store.work)
    store.write_format_file()
