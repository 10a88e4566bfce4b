"""What became of every row that was read: for each file, and for each source."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quarterhour.schemas.arrays import Array, to_numpy
from quarterhour.schemas.findings import RowAccount
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import Manifest

_CONVERSION_OUTCOMES = ("used", "duplicate", "superseded")


def account_for_files(store: Store, manifest: Manifest) -> list[RowAccount]:
    """An account for each file, sorted by source and name. A row that has no outcome yet counts as pending."""
    rows_by_outcome = _count_conversion_outcomes(store, manifest)
    accounts = []
    for file in sorted(manifest.files, key=lambda file: (file.source, file.label, file.arrival)):
        used, duplicate, superseded = (int(rows_by_outcome[outcome][file.id]) for outcome in _CONVERSION_OUTCOMES)
        staged = file.read - file.blank - file.rejected - file.excluded
        account = RowAccount(
            source=file.source,
            file=file.label,
            read=file.read,
            used=used,
            duplicate=duplicate,
            superseded=superseded,
            blank=file.blank,
            rejected=file.rejected,
            pending=staged - used - duplicate - superseded,
            excluded=file.excluded,
        )
        accounts.append(account)
    return accounts


def sum_accounts_by_source(file_accounts: Sequence[RowAccount], sources: Sequence[str]) -> list[RowAccount]:
    count_fields = [name for name in RowAccount.model_fields if name not in ("source", "file")]
    source_accounts = []
    for source in sources:
        own_files = [account for account in file_accounts if account.source == source]
        sums = {name: sum(getattr(account, name) for account in own_files) for name in count_fields}
        source_accounts.append(RowAccount(source=source).model_copy(update=sums))
    return source_accounts


def _count_conversion_outcomes(store: Store, manifest: Manifest) -> dict[str, Array]:
    """For each outcome, the rows that had it on any day. The arrays are indexed by file id."""
    rows_by_outcome = {outcome: np.zeros(manifest.next_file_id, np.int64) for outcome in _CONVERSION_OUTCOMES}
    for entry in manifest.days.values():
        folder = store.days / entry.folder
        if not DayTable.ACCOUNTS.exists(folder):
            continue
        table = DayTable.ACCOUNTS.read(folder)
        for outcome, rows in rows_by_outcome.items():
            np.add.at(rows, to_numpy(table["file"]), to_numpy(table[outcome]))
    return rows_by_outcome
