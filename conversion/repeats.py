"""Merge repeats, which are records that share a device, a start and a length, and say what became of each record.

Records of different lengths are not repeats, even if they start together. They stay apart, and `overlaps.py` shares
out the time that they cover.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from quarterhour.conversion.rows import Rows
from quarterhour.schemas.arrays import Array, begins_group, group_numbers, last_marked
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Flag


class Outcome(IntEnum):
    """What became of one record."""

    USED = 0  # the conversion took a value from the record, for at least a part of the record's time
    DUPLICATE = 1  # the record says nothing that a repeat of it does not also say
    SUPERSEDED = 2  # other records replaced the record's values, or took all of its time


@dataclass(frozen=True)
class Merged:
    """The result of `merge_repeats`."""

    # One row for each device, start and length, sorted by device and start. Of the rows that share both, the row that
    # was delivered last comes last.
    rows: Rows
    outcome: Array  # the `Outcome` of each original record
    merged_into: Array | None  # each original record's position in `rows`; None if `rows` are the original records

    def for_each_record(self, by_row: Array) -> Array:
        """Turn an array with an entry for each merged row into an array with an entry for each original record."""
        return by_row if self.merged_into is None else by_row[self.merged_into]


def merge_repeats(records: Rows, ranks: Array, is_state_change: bool) -> Merged:
    """Merge each group of repeats into one row, in which each field has the group's last value that is not blank.

    `records` are in the order of `sort_records`. `ranks` gives each file id's rank, which is `JOURNAL_RANK` for all
    MQTT messages.
    """
    begins_instant = begins_group(records.device, records.start)
    if begins_instant.all():
        return Merged(records, np.full(len(records), Outcome.USED, np.int8), None)
    has_mixed_lengths = (begins_group(records.duration) & ~begins_instant).any()
    if not has_mixed_lengths:
        return _merge_groups(records, begins_instant, ranks, is_state_change)

    order = _order_by_length(records, group_numbers(begins_instant), ranks)
    grouped = records[order]
    merged = _merge_groups(
        grouped, begins_group(grouped.device, grouped.start, grouped.duration), ranks, is_state_change
    )
    assert merged.merged_into is not None
    original_order = np.argsort(order, kind="stable")
    return Merged(merged.rows, merged.outcome[original_order], merged.merged_into[original_order])


def _order_by_length(records: Rows, instant: Array, ranks: Array) -> Array:
    """An order that brings together the records of each length at each instant. `instant` numbers the instants.

    Each length takes the place of its latest record, not counting redeliveries. For example, records that came with
    lengths of 60, 15 and 60 minutes are put in the order 15, 60, 60.
    """
    by_length = np.lexsort((records.duration, instant))
    begins_length = begins_group(instant[by_length], records.duration[by_length])
    arrival = np.where(_is_redelivery(records, ranks)[by_length], -1, by_length)
    latest_arrival = np.maximum.reduceat(arrival, np.flatnonzero(begins_length))
    order: Array = by_length[np.argsort(latest_arrival[group_numbers(begins_length)], kind="stable")]
    return order


def _merge_groups(records: Rows, begins: Array, ranks: Array, is_state_change: bool) -> Merged:
    """Merge each group of consecutive records. `begins` marks each group's first record.

    Most groups have a single record, so the work is done on the others only.
    """
    outcome = np.full(len(records), Outcome.USED, np.int8)
    merged_into = group_numbers(begins)
    repeats = np.flatnonzero(np.bincount(merged_into)[merged_into] > 1)
    is_redelivery = _is_redelivery(records[repeats], ranks)
    outcome[repeats[is_redelivery]] = Outcome.DUPLICATE
    repeats = repeats[~is_redelivery]

    winners, outcome[repeats] = _choose_values(records[repeats], begins[repeats], ranks, is_state_change)
    merged = records[begins]
    targets = merged_into[repeats[begins[repeats]]]
    merged.flags[targets] = winners.flags
    merged.file[targets] = winners.file
    for name, values in winners.values.items():
        merged.values[name][targets] = values
    return Merged(merged, outcome, merged_into)


def _is_redelivery(records: Rows, ranks: Array) -> Array:
    """True for each MQTT record that is identical to an earlier MQTT record.

    A broker may deliver a message twice, and a copy that comes after a correction must not undo the correction.
    Records that were stamped on receipt are never copies, since a backlog of "on", "off", "on" arrives in one instant.
    """
    is_redelivery = np.zeros(len(records), bool)
    has_own_time = records.flags & Flag.TIME_OF_RECEIPT == 0
    messages = np.flatnonzero((ranks[records.file] == JOURNAL_RANK) & has_own_time)
    if len(messages):
        # NaN does not equal NaN, so blanks are compared as infinity.
        fields = [np.where(np.isnan(values), np.inf, values) for values in records.values.values()]
        columns = [column[messages] for column in (*fields, records.duration, records.start, records.device)]
        order = np.lexsort(columns)
        is_redelivery[messages[order]] = ~begins_group(*(column[order] for column in columns))
    return is_redelivery


def _choose_values(records: Rows, begins: Array, ranks: Array, is_state_change: bool) -> tuple[Rows, Array]:
    """The merged row of each group of repeats, and each record's `Outcome`. `begins` marks where the groups begin."""
    group, position = group_numbers(begins), np.arange(len(records))
    last_of_group = np.flatnonzero(np.roll(begins, -1))
    rank = ranks[records.file]

    supplies_a_value = np.zeros(len(records), bool)
    is_overridden = np.zeros(len(records), bool)  # the record has a value that differs from the merged row's
    is_overridden_in_own_file = np.zeros(len(records), bool)
    merged_values = {}
    for name, column in records.values.items():
        is_known = ~np.isnan(column)
        supplier = last_marked(is_known | begins)[last_of_group]
        merged_values[name] = column[supplier]
        differs = is_known & (column != merged_values[name][group])
        is_overridden |= differs
        is_overridden_in_own_file |= differs & (rank == rank[supplier][group])
        supplies_a_value |= is_known & (position == supplier[group])

    if is_state_change:
        # One file's state changes at one instant apply in order, so a change that is overridden there was still used.
        is_used = supplies_a_value | is_overridden_in_own_file
        disagreement = np.where(is_overridden_in_own_file, Flag.AMBIGUOUS_ORDER, Flag.RESTATED)
    else:
        is_used = supplies_a_value
        # MQTT messages count as one file, but a later message corrects an earlier message, as a later file does.
        disagreement = np.where(is_overridden_in_own_file & (rank != JOURNAL_RANK), Flag.CONFLICTING, Flag.RESTATED)
    outcome = np.select([is_used, is_overridden], [Outcome.USED, Outcome.SUPERSEDED], Outcome.DUPLICATE)

    record_flags = np.where(supplies_a_value, records.flags, 0) | np.where(is_overridden, disagreement, 0)
    record_flags |= np.where(is_overridden | ~supplies_a_value, Flag.REPEATED, 0)
    merged_flags = np.bitwise_or.reduceat(record_flags, np.flatnonzero(begins)).astype(np.uint32)
    return replace(records[last_of_group], flags=merged_flags, values=merged_values), outcome
