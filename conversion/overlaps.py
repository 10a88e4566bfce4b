"""Where a device's spans overlap, give each moment to one span."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quarterhour.conversion.spans import Spans
from quarterhour.schemas.arrays import TIME_BITS, Array, begins_group, device_time_key, repeat_rows
from quarterhour.schemas.clock import Window
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Flag

NO_ROW = -1  # in place of a row, for a span of implied zeros
IMPLIED_RANK = -1  # implied zeros rank below every file
_UNCLAIMED = -1


@dataclass(frozen=True)
class Resolved:
    """The result of `resolve_overlaps`."""

    spans: Spans  # sorted by device and start, and disjoint
    row_of_span: Array  # the row that won each of `spans`, or `NO_ROW`
    has_claimed: Array  # for each row, True if it had a span
    has_lost_all: Array  # for each row, True if it had a span and kept none of that span's time

    def has_lost_all_within(self, part: Window) -> Array:
        """For each row, True if it had a span and has none of the time within `part`."""
        winners = self.row_of_span[(self.spans.start < part.end) & (self.spans.end > part.start)]
        has_lost = self.has_claimed.copy()
        has_lost[winners[winners != NO_ROW]] = False
        return has_lost


def has_overlaps(spans: Spans) -> bool:
    """True if a device's spans overlap, or the spans are not sorted by device and start."""
    device, previous_device = spans.device[1:], spans.device[:-1]
    starts_too_early = (device == previous_device) & (spans.start[1:] < spans.end[:-1])
    return bool(((device < previous_device) | starts_too_early).any())


def resolve_overlaps(spans: Spans, row_of_span: Array, rank_of_row: Array) -> Resolved:
    """Cut the spans so that they are sorted and disjoint.

    `row_of_span` is a position among the rows of `merge_repeats`, or `NO_ROW`. `rank_of_row` is the rank of each
    row's file. Time is cut into pieces at every start and end. Each piece goes to the span of the latest file, and
    within that file to the span that starts last, or else to the span that was delivered last.

    For example, a span from 14:00 to 15:00 and a later file's span from 14:00 to 14:15 make two pieces. The short span
    gets 14:00 to 14:15, which is flagged as restated, and the long span keeps 14:15 to 15:00.
    """
    rank = np.where(row_of_span == NO_ROW, IMPLIED_RANK, rank_of_row.take(row_of_span))
    starts, ends = device_time_key(spans.device, spans.start), device_time_key(spans.device, spans.end)
    cuts = np.sort(np.concatenate([starts, ends]), kind="stable")
    cuts = cuts[begins_group(cuts)]  # piece i lasts from cuts[i] to cuts[i + 1]

    # There is one claim for each span and each piece that the span covers.
    first_piece = np.searchsorted(cuts, starts)
    claimant, piece_in_span = repeat_rows(np.searchsorted(cuts, ends) - first_piece)
    piece = first_piece[claimant] + piece_in_span

    weakest_to_strongest = np.lexsort((row_of_span, rank))  # a device's rows are in order of start, then of delivery
    priority = np.empty_like(weakest_to_strongest)
    priority[weakest_to_strongest] = np.arange(len(priority))
    best_priority = np.full(len(cuts), _UNCLAIMED)
    np.maximum.at(best_priority, piece, priority[claimant])
    winner = weakest_to_strongest[best_priority]

    is_lost = (claimant != winner[piece]) & (rank[claimant] != IMPLIED_RANK)
    piece_flags = _flag_contested_pieces(winner, piece[is_lost], claimant[is_lost], spans.start, rank)
    claimed = np.flatnonzero(best_priority != _UNCLAIMED)
    kept, times = spans[winner[claimed]], cuts & ((1 << TIME_BITS) - 1)
    resolved = replace(kept, start=times[claimed], end=times[claimed + 1], flags=kept.flags | piece_flags[claimed])

    kept_nothing = np.bincount(winner[claimed], minlength=len(starts)) == 0
    has_claimed, has_lost_all = np.zeros((2, len(rank_of_row)), bool)
    has_claimed[row_of_span[row_of_span != NO_ROW]] = True
    has_lost_all[row_of_span[kept_nothing & (row_of_span != NO_ROW)]] = True
    return Resolved(resolved, row_of_span[winner[claimed]], has_claimed, has_lost_all)


def _flag_contested_pieces(winner: Array, lost_piece: Array, loser: Array, start: Array, rank: Array) -> Array:
    """The flags that each piece gets from the claims that lost it.

    `winner` is each piece's span. `lost_piece` and `loser` are the piece and the span of each lost claim. `start` and
    `rank` are by span.
    """
    rival = winner[lost_piece]
    is_from_earlier_file = rank[loser] < rank[rival]
    # A file that gives two rows for one timestamp disagrees with itself, but a later message is a correction.
    repeats_timestamp = ~is_from_earlier_file & (start[loser] == start[rival])
    is_message = rank[loser] == JOURNAL_RANK
    flags = np.zeros(len(winner), np.uint32)
    flags[lost_piece[is_from_earlier_file | (repeats_timestamp & is_message)]] = Flag.RESTATED
    flags[lost_piece[repeats_timestamp & ~is_message]] |= np.uint32(Flag.CONFLICTING | Flag.REPEATED)
    return flags
