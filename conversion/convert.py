"""The one conversion. The backfill, the stream and the `convert` command all call `convert`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from quarterhour.conversion.feed import Feed
from quarterhour.conversion.ratings import Ratings, Roster
from quarterhour.conversion.repeats import Outcome, merge_repeats
from quarterhour.conversion.rows import Rows, sort_records
from quarterhour.conversion.shapes.energy import NO_ROW, energy_spans
from quarterhour.conversion.shapes.runtime import runtime_spans
from quarterhour.conversion.shapes.states import state_spans
from quarterhour.conversion.spans import IMPLIED_RANK, Quarters, flag_where, resolve_overlaps, sum_into_quarters
from quarterhour.schemas.arrays import Array, positions, to_numpy
from quarterhour.schemas.clock import Window
from quarterhour.schemas.program import Program
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Flag, Shape


@dataclass(frozen=True)
class Context:
    """All that conversion depends on besides the records."""

    program: Program
    roster: Roster
    ranks: Array  # by file id: a higher rank wins
    horizons: Mapping[str, int]  # by source: when its states end


@dataclass(frozen=True)
class Converted:
    """One source's intervals in a window, and what became of the rows that start in it."""

    devices: pa.Table
    quarters: Quarters
    rows: Rows
    outcome: Array

    def accounts(self) -> pa.Table:
        """For each file id, how many rows had each `Outcome`."""
        first, last = (int(self.rows.file.min()), int(self.rows.file.max())) if len(self.rows) else (0, 0)
        cell = (self.rows.file - first) * len(Outcome) + self.outcome
        counts = np.bincount(cell, minlength=(last - first + 1) * len(Outcome)).reshape(-1, len(Outcome))
        files = np.flatnonzero(counts.any(axis=1))
        return pa.table({"file": files + first} | {kind.name.lower(): counts[files, kind] for kind in Outcome})


def convert(records: Mapping[str, pa.Table], window: Window, context: Context) -> list[Converted]:
    """Each source's intervals in the window. `records` are by source, and include those that carry into the window."""
    done: list[Converted] = []
    for source in context.program.sources:
        if source.name in records and records[source.name].num_rows:
            converted = _convert_source(records[source.name], Feed.of(source), window, context)
            for earlier in done:
                converted = _give_way(converted, earlier)
            done.append(converted)
    return done


def _convert_source(records: pa.Table, feed: Feed, window: Window, context: Context) -> Converted:
    thresholds, horizon = context.program.thresholds, context.horizons.get(feed.name, window.end)
    original, stated = sort_records(records, context.ranks)
    devices = context.roster.describe(stated, feed)
    ratings = Ratings.of(devices, thresholds)
    ranks = np.minimum(context.ranks, JOURNAL_RANK)
    merged = merge_repeats(original, ranks, feed.shape is Shape.STATE_CHANGE)
    rows, outcome = merged.rows, merged.outcome

    if feed.shape is Shape.STATE_CHANGE:
        spans = state_spans(rows, feed.source, ratings, horizon, thresholds.beyond_setpoint_f)
    else:
        if feed.shape is Shape.RUNTIME:
            spans, origin = runtime_spans(rows, ratings, thresholds.beyond_setpoint_f)
        else:
            spans, origin = energy_spans(rows, feed.source, context.program.timezone, horizon)
        rank = np.where(origin == NO_ROW, IMPLIED_RANK, ranks.take(rows.file.take(origin)))
        spans, kept_nothing = resolve_overlaps(spans, rank)
        if kept_nothing is not None:
            is_covered = np.zeros(len(rows), bool)
            is_covered[origin[kept_nothing & (origin != NO_ROW)]] = True
            outcome = _supersede(outcome, is_covered if merged.merged_into is None else is_covered[merged.merged_into])

    is_impossible = (spans.kw < ratings.least_kw.take(spans.device)) | (spans.kw > ratings.most_kw.take(spans.device))
    flags = (
        spans.flags
        | flag_where(is_impossible, Flag.OUT_OF_RANGE)
        | to_numpy(devices["rating_flags"]).take(spans.device)
    )
    quarters = sum_into_quarters(replace(spans, flags=flags), window)
    if feed.shape is Shape.STATE_CHANGE:  # a record's flags mark its own interval, not all that its state lasts
        flagged = rows[np.flatnonzero(rows.flags)]
        is_found, quarter = quarters.find(flagged.device, flagged.start)
        np.bitwise_or.at(quarters.flags, quarter, flagged.flags[is_found])

    is_counted = (original.start >= window.start) & (original.start < window.end)
    counted = replace(original, values={})
    if not is_counted.all():
        counted, outcome = counted[is_counted], outcome[is_counted]
    return Converted(devices, quarters, counted, outcome)


def _give_way(later: Converted, earlier: Converted) -> Converted:
    """Drop the intervals that a source listed earlier already has."""
    as_earlier = positions(later.devices["device_id"], earlier.devices["device_id"])
    if (as_earlier < 0).all():
        return later
    is_taken, _ = earlier.quarters.find(as_earlier[later.quarters.device], later.quarters.start)
    is_covered, _ = earlier.quarters.find(as_earlier[later.rows.device], later.rows.start)
    return replace(later, quarters=later.quarters[~is_taken], outcome=_supersede(later.outcome, is_covered))


def _supersede(outcome: Array, is_covered: Array) -> Array:
    return np.where(is_covered & (outcome == Outcome.USED), np.int8(Outcome.SUPERSEDED), outcome)
