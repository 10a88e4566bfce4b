"""The one conversion. The backfill, the stream and the `convert` command all call `convert`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.conversion.breaks import Break, excluded_from, next_break
from quarterhour.conversion.collisions import claimed_makers, has_two_makers
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.overlaps import has_overlaps, resolve_overlaps
from quarterhour.conversion.ratings import Ratings, Roster
from quarterhour.conversion.repeats import Outcome, merge_repeats
from quarterhour.conversion.rows import Rows, sort_records
from quarterhour.conversion.shapes.energy import energy_spans
from quarterhour.conversion.shapes.runtime import runtime_spans
from quarterhour.conversion.shapes.states import state_spans
from quarterhour.conversion.spans import Quarters, flag_where, sum_into_quarters
from quarterhour.conversion.temperature import with_curve_and_band, with_weather
from quarterhour.schemas.arrays import Array, positions_in, to_numpy
from quarterhour.schemas.clock import Window, day_of
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Flag, Shape


@dataclass(frozen=True)
class Context:
    """All that conversion depends on besides the records."""

    program: Program
    roster: Roster
    ranks: Array  # by file id: a higher rank wins
    horizons: Mapping[str, int]  # by source: when its states end
    outages: Mapping[str, Sequence[int]]  # by source: when each began


@dataclass(frozen=True)
class Converted:
    """One source's intervals in a window, and what became of the rows that start in it."""

    devices: pa.Table
    quarters: Quarters
    rows: Rows
    outcome: Array
    register_breaks: int = 0

    def accounts(self) -> pa.Table:
        """For each file id, how many rows had each `Outcome`."""
        first, last = (int(self.rows.file.min()), int(self.rows.file.max())) if len(self.rows) else (0, 0)
        cell = (self.rows.file - first) * len(Outcome) + self.outcome
        counts = np.bincount(cell, minlength=(last - first + 1) * len(Outcome)).reshape(-1, len(Outcome))
        files = np.flatnonzero(counts.any(axis=1))
        return pa.table({"file": files + first} | {kind.name.lower(): counts[files, kind] for kind in Outcome})


def convert(records: Mapping[str, pa.Table], window: Window, context: Context) -> list[Converted]:
    """Each source's intervals in the window. `records` are by source, and include those that carry into the window.

    The enrollment's rows are those in force when the window begins.
    """
    done: list[Converted] = []
    for source in context.program.sources:
        if source.name in records and records[source.name].num_rows:
            converted = _convert_source(records[source.name], Feed.of(source), window, context)
            for position, earlier in enumerate(done):
                done[position], converted = _meet(earlier, converted, context, _first_day(window, context))
            done.append(converted)
    return done


def _convert_source(records: pa.Table, feed: Feed, window: Window, context: Context) -> Converted:
    thresholds, horizon = context.program.thresholds, context.horizons.get(feed.name, window.end)
    original, stated = sort_records(records, context.ranks)
    devices = context.roster.describe(stated, feed, _first_day(window, context))
    ratings = Ratings.of(devices, thresholds)
    ranks = np.minimum(context.ranks, JOURNAL_RANK)
    merged = merge_repeats(original, ranks, feed.shape is Shape.STATE_CHANGE)
    rows, outcome, register_breaks = merged.rows, merged.outcome, 0

    breaks = [*map(Break, context.outages.get(feed.name, ())), *excluded_from(context.program, feed.name)]
    following = next_break(breaks, devices["device_id"], rows.device, rows.start)
    if feed.shape is Shape.STATE_CHANGE:
        spans = state_spans(rows, feed.source, ratings, horizon, thresholds.beyond_setpoint_f, following)
    else:
        if feed.shape is Shape.RUNTIME:
            spans, origin = runtime_spans(rows, ratings, thresholds.beyond_setpoint_f)
        else:
            most_kw = np.fmin(ratings.most_kw, ratings.nameplate_bound_kw)
            spans, origin, broken = energy_spans(
                rows, feed.source, context.program.timezone, horizon, following, most_kw
            )
            register_breaks = int(((rows.start[broken] >= window.start) & (rows.start[broken] < window.end)).sum())
        if has_overlaps(spans):
            spans, is_covered = resolve_overlaps(spans, origin, ranks.take(rows.file))
            outcome = _supersede(outcome, merged.for_each_record(is_covered))

    is_impossible = (spans.kw < ratings.least_kw.take(spans.device)) | (spans.kw > ratings.most_kw.take(spans.device))
    device_flags = (
        to_numpy(devices["rating_flags"])
        | flag_where(to_numpy(devices["enrollment_problem"].is_valid()), Flag.BAD_ENROLLMENT)
        | flag_where(has_two_makers(records, devices["device_id"], window), Flag.ID_COLLISION)
    )
    flags = spans.flags | flag_where(is_impossible, Flag.OUT_OF_RANGE) | device_flags.take(spans.device)
    quarters = sum_into_quarters(replace(spans, flags=flags), window)
    quarters = with_curve_and_band(with_weather(quarters, devices, context.roster.weather), devices, feed)
    if feed.source.temperature_curve:  # the curve can lift a kW past its limit
        quarters.flags[quarters.kw > ratings.most_kw.take(quarters.device)] |= np.uint32(Flag.OUT_OF_RANGE)
    if not np.isnan(ratings.nameplate_bound_kw).all():
        is_above = 4 * quarters.kwh > ratings.nameplate_bound_kw.take(quarters.device)
        quarters.flags[is_above & (quarters.flags & Flag.OUT_OF_RANGE == 0)] |= np.uint32(Flag.ABOVE_NAMEPLATE)
    if feed.shape is Shape.STATE_CHANGE:  # a record's flags mark its own interval, not all that its state lasts
        flagged = rows[np.flatnonzero(rows.flags)]
        is_found, quarter = quarters.find(flagged.device, flagged.start)
        np.bitwise_or.at(quarters.flags, quarter, flagged.flags[is_found])

    is_counted = (original.start >= window.start) & (original.start < window.end)
    counted = replace(original, values={})
    if not is_counted.all():
        counted, outcome = counted[is_counted], outcome[is_counted]
    return Converted(devices, quarters, counted, outcome, register_breaks)


def _first_day(window: Window, context: Context) -> date:
    return day_of(window.start, context.program.timezone)


def _meet(earlier: Converted, later: Converted, context: Context, day: date) -> tuple[Converted, Converted]:
    """Two sources share an id. If they are one manufacturer's, the later gives up the intervals that both have."""
    as_earlier = positions_in(later.devices["device_id"], earlier.devices["device_id"])
    if (as_earlier < 0).all():
        return earlier, later
    makers = [claimed_makers(one.devices, context.program, day) for one in (earlier, later)]
    has_intervals = [np.bincount(one.quarters.device, minlength=one.devices.num_rows) > 0 for one in (earlier, later)]
    collides = (as_earlier >= 0) & has_intervals[0][as_earlier] & has_intervals[1]
    collides &= (makers[0][as_earlier] != "") & (makers[1] != "") & (makers[0][as_earlier] != makers[1])
    earlier, later = _collided(earlier, as_earlier[collides]), _collided(later, np.flatnonzero(collides))
    as_earlier = np.where(collides, -1, as_earlier)
    is_taken, _ = earlier.quarters.find(as_earlier[later.quarters.device], later.quarters.start)
    is_covered, _ = earlier.quarters.find(as_earlier[later.rows.device], later.rows.start)
    return earlier, replace(later, quarters=later.quarters[~is_taken], outcome=_supersede(later.outcome, is_covered))


def _collided(converted: Converted, devices: Array) -> Converted:
    flags = converted.quarters.flags | flag_where(np.isin(converted.quarters.device, devices), Flag.ID_COLLISION)
    return replace(converted, quarters=replace(converted.quarters, flags=flags))


def _supersede(outcome: Array, is_covered: Array) -> Array:
    return np.where(is_covered & (outcome == Outcome.USED), np.int8(Outcome.SUPERSEDED), outcome)
