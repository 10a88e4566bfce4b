"""Merge the records that share a device and a time, and say what became of each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from quarterhour.conversion.rows import Rows
from quarterhour.schemas.arrays import Array, begins_group, group_numbers, last_marked
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Flag


class Outcome(IntEnum):
    USED = 0
    DUPLICATE = 1
    SUPERSEDED = 2


@dataclass(frozen=True)
class Merged:
    rows: Rows  # one for each device and time
    outcome: Array  # for each of the original rows
    merged_into: Array | None  # for each of the original rows; None if nothing repeats


def merge_repeats(rows: Rows, ranks: Array, is_state_change: bool) -> Merged:
    """Each field takes its last value that is not blank. The rows are sorted, with later files last."""
    begins = begins_group(rows.device, rows.start)
    outcome = np.zeros(len(rows), np.int8)
    if begins.all():
        return Merged(rows, outcome, None)
    merged_into = group_numbers(begins)
    repeated = np.flatnonzero(np.bincount(merged_into)[merged_into] > 1)
    redelivered = _redelivered(rows[repeated], ranks)
    outcome[repeated[redelivered]] = Outcome.DUPLICATE
    repeated = repeated[~redelivered]

    winners, outcome[repeated] = _merge(rows[repeated], begins[repeated], ranks, is_state_change)
    merged = rows[begins]
    targets = merged_into[repeated[begins[repeated]]]
    merged.duration[targets], merged.flags[targets], merged.file[targets] = (
        winners.duration,
        winners.flags,
        winners.file,
    )
    for name, values in winners.values.items():
        merged.values[name][targets] = values
    return Merged(merged, outcome, merged_into)


def _redelivered(rows: Rows, ranks: Array) -> Array:
    """MQTT records identical to an earlier one. A copy that comes after a correction must not undo it.

    Those stamped on receipt are no copies: a backlog of on, off, on comes in one instant.
    """
    is_copy = np.zeros(len(rows), bool)
    streamed = np.flatnonzero((ranks[rows.file] == JOURNAL_RANK) & (rows.flags & Flag.TIME_OF_RECEIPT == 0))
    if len(streamed):
        fields = [np.where(np.isnan(v), np.inf, v) for v in rows.values.values()]
        columns = [column[streamed] for column in (*fields, rows.duration, rows.start, rows.device)]
        order = np.lexsort(columns)
        is_copy[streamed[order]] = ~begins_group(*(column[order] for column in columns))
    return is_copy


def _merge(rows: Rows, begins: Array, ranks: Array, is_state_change: bool) -> tuple[Rows, Array]:
    group, position = group_numbers(begins), np.arange(len(rows))
    last = np.append(np.flatnonzero(begins)[1:], len(rows)) - 1
    rank = ranks[rows.file]
    supplies, differs, within_file = (np.zeros(len(rows), bool) for _ in range(3))
    values = {}
    for name, column in {**rows.values, "duration": rows.duration}.items():
        is_known = ~np.isnan(column)
        supplier = last_marked(is_known | begins)[last]
        values[name] = column[supplier]
        is_other = is_known & (column != values[name][group])
        differs |= is_other
        within_file |= is_other & (rank == rank[supplier][group])
        if name != "duration":
            supplies |= is_known & (position == supplier[group])

    if is_state_change:
        # State changes at one time apply in order, so one that is overridden was still used.
        outcome = np.select([supplies | within_file, differs], [Outcome.USED, Outcome.SUPERSEDED], Outcome.DUPLICATE)
        disagreement = np.where(within_file, Flag.AMBIGUOUS_ORDER, Flag.RESTATED)
    else:
        outcome = np.select([supplies, differs], [Outcome.USED, Outcome.SUPERSEDED], Outcome.DUPLICATE)
        # A later message corrects an earlier one, as a later file does.
        disagreement = np.where(within_file & (rank != JOURNAL_RANK), Flag.CONFLICTING, Flag.RESTATED)
    row_flags = np.where(supplies, rows.flags, 0) | np.where(differs, disagreement, 0)
    row_flags |= np.where(differs | ~supplies, Flag.REPEATED, 0)
    flags = np.bitwise_or.reduceat(row_flags, np.flatnonzero(begins)).astype(np.uint32)
    duration = values.pop("duration")
    return replace(rows[last], duration=duration, flags=flags, values=values), outcome
