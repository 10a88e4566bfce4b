"""Convert records into 15-minute intervals. Every command reaches `convert` through `pipelines/convert_day.py`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.conversion.bands import add_band
from quarterhour.conversion.carry_over.breaks import Break, exclusion_breaks, next_break_times
from quarterhour.conversion.devices.collisions import NO_CLAIM, claimed_manufacturers, has_two_manufacturers
from quarterhour.conversion.devices.loads import DeviceLoads
from quarterhour.conversion.devices.roster import Roster
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.overlaps import has_overlaps, resolve_overlaps
from quarterhour.conversion.repeats import Merged, Outcome, merge_repeats
from quarterhour.conversion.rows import Rows, sort_records
from quarterhour.conversion.shapes.energy import energy_spans
from quarterhour.conversion.shapes.runtime import runtime_spans
from quarterhour.conversion.shapes.states import state_spans
from quarterhour.conversion.spans import HOURS_PER_QUARTER, Quarters, Spans, flag_where, sum_into_quarters
from quarterhour.conversion.temperature import apply_curve, fill_outdoor_temperatures
from quarterhour.schemas.arrays import Array, positions_in, to_numpy
from quarterhour.schemas.clock import Window, day_of
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Flag, Shape

_NOT_SHARED = -1  # what `positions_in` gives for an id that the other source lacks


@dataclass(frozen=True)
class ConversionContext:
    """Everything that the conversion depends on besides the records. Times are milliseconds since 1970."""

    program: Program
    roster: Roster
    ranks: Array  # the rank of each file id. Where files disagree, the higher rank wins
    horizons: Mapping[str, int]  # by source: the time until which its devices' last states are known to hold
    outages: Mapping[str, Sequence[int]]  # by source: the time at which each of its outages began
    # Among overlapping records of a source, one that keeps any time is used. `explain` counts only this time.
    outcomes_within: Window | None = None


@dataclass(frozen=True)
class Converted:
    """One source's intervals in a window, and what became of each of its records that start in the window."""

    # The result of `Roster.describe`, sorted by id. `quarters.device` and `rows.device` are positions in this table.
    devices: pa.Table
    quarters: Quarters
    # Each original record that starts in the window, before any merging, ordered by device, start, rank of its file and
    # place in the file. Records that only carry into the window are left out. `rows.values` is empty, to save memory.
    rows: Rows
    outcome: Array  # the `Outcome` of each of `rows`
    register_resets: int = 0  # how often in the window a register fell or leapt for good

    def accounts(self) -> pa.Table:
        """A row for each file that has one of `rows`: its id in `file`, and a count of records for each `Outcome`."""
        first_id, last_id = (int(self.rows.file.min()), int(self.rows.file.max())) if len(self.rows) else (0, 0)
        cell = (self.rows.file - first_id) * len(Outcome) + self.outcome
        counts = np.bincount(cell, minlength=(last_id - first_id + 1) * len(Outcome)).reshape(-1, len(Outcome))
        files = np.flatnonzero(counts.any(axis=1))
        return pa.table({"file": files + first_id} | {kind.name.lower(): counts[files, kind] for kind in Outcome})


def convert(records: Mapping[str, pa.Table], window: Window, context: ConversionContext) -> list[Converted]:
    """The intervals in the window of each source that has records, in the order of the program file.

    `records` are by source name, and must include the records that carry into the window (see `records_for_window`).
    Devices are described by the enrollment's rows that are in force when the window begins.
    """
    results: list[Converted] = []
    for source in context.program.sources:
        if source.name not in records or not records[source.name].num_rows:
            continue
        converted = _convert_source(records[source.name], Feed.of(source), window, context)
        for position, earlier in enumerate(results):
            results[position], converted = _resolve_shared_ids(earlier, converted, window, context)
        results.append(converted)
    return results


def _convert_source(records: pa.Table, feed: Feed, window: Window, context: ConversionContext) -> Converted:
    original, stated = sort_records(records, context.ranks)
    devices = context.roster.describe(stated, feed, _first_day(window, context))
    loads = DeviceLoads.of(devices, context.program.thresholds)

    ranks = np.minimum(context.ranks, JOURNAL_RANK)  # once sorted, all MQTT messages count as one file
    merged = merge_repeats(original, ranks, is_state_change=feed.shape is Shape.STATE_CHANGE)
    timeline = _build_timeline(merged, ranks, devices, loads, feed, window, context)

    is_colliding = has_two_manufacturers(records, devices["device_id"], window)
    quarters = sum_into_quarters(_flag_spans(timeline.spans, devices, loads, is_colliding), window)
    quarters = fill_outdoor_temperatures(quarters, devices, context.roster.weather)
    if feed.shape is not Shape.ENERGY:  # measured energy needs neither a curve nor a band
        quarters, curve = apply_curve(quarters, feed.source)
        quarters = add_band(quarters, devices, feed, curve)
    _flag_quarters_over_limits(quarters, loads, feed)
    if feed.shape is Shape.STATE_CHANGE:
        _flag_quarters_of_state_changes(quarters, merged.rows)

    rows, outcome = replace(original, values={}), timeline.outcome
    if not (starts_in_window := _is_in(window, original.start)).all():
        rows, outcome = rows[starts_in_window], outcome[starts_in_window]
    return Converted(devices, quarters, rows, outcome, timeline.register_resets)


@dataclass(frozen=True)
class _Timeline:
    """What a source's devices drew at each moment."""

    spans: Spans  # sorted by device and start, and disjoint
    outcome: Array  # the `Outcome` of each original record
    register_resets: int = 0  # in the window


def _build_timeline(
    merged: Merged,
    ranks: Array,
    devices: pa.Table,
    loads: DeviceLoads,
    feed: Feed,
    window: Window,
    context: ConversionContext,
) -> _Timeline:
    """Turn the merged rows into spans, in the way of their shape, and resolve the spans' overlaps."""
    rows, program = merged.rows, context.program
    horizon, beyond_setpoint_f = context.horizons.get(feed.name, window.end), program.thresholds.beyond_setpoint_f
    breaks = [*map(Break, context.outages.get(feed.name, ())), *exclusion_breaks(program, feed.name)]
    next_break = next_break_times(breaks, devices["device_id"], rows.device, rows.start)
    if feed.shape is Shape.STATE_CHANGE:  # a state ends when the next begins, so states never overlap
        return _Timeline(state_spans(rows, feed.source, loads, horizon, beyond_setpoint_f, next_break), merged.outcome)

    if feed.shape is Shape.RUNTIME:
        row_spans = runtime_spans(rows, loads, beyond_setpoint_f)
    else:
        row_spans = energy_spans(rows, feed.source, loads, program.timezone, horizon, next_break)
    spans, outcome = row_spans.spans, merged.outcome
    if has_overlaps(spans):
        resolved = resolve_overlaps(spans, row_spans.row_of_span, ranks.take(rows.file))
        spans, is_row_covered = resolved.spans, resolved.has_lost_all
        if context.outcomes_within:
            has_lost_that_time = resolved.has_lost_all_within(context.outcomes_within)
            is_reading = rows.duration == 0  # a register reading also serves the span on its other side
            is_row_covered = is_row_covered | (has_lost_that_time & ~is_reading)
        outcome = _supersede(outcome, merged.for_each_record(is_row_covered))
    return _Timeline(spans, outcome, int(_is_in(window, row_spans.reset_times).sum()))


def _flag_spans(spans: Spans, devices: pa.Table, loads: DeviceLoads, is_colliding: Array) -> Spans:
    """Flag the spans whose kW is impossible, and give every span the flags of its device."""
    is_impossible = (spans.kw < loads.least_kw.take(spans.device)) | (spans.kw > loads.most_kw.take(spans.device))
    device_flags = (
        to_numpy(devices["rating_flags"])
        | flag_where(to_numpy(devices["enrollment_problem"].is_valid()), Flag.BAD_ENROLLMENT)
        | flag_where(is_colliding, Flag.ID_COLLISION)
    )
    flags = spans.flags | flag_where(is_impossible, Flag.OUT_OF_RANGE) | device_flags.take(spans.device)
    return replace(spans, flags=flags)


def _flag_quarters_over_limits(quarters: Quarters, loads: DeviceLoads, feed: Feed) -> None:
    """Flag, in place, the quarter hours that a curve lifted past the kW limit, or that exceed the nameplate."""
    if feed.source.temperature_curve:
        quarters.flags[quarters.kw > loads.most_kw.take(quarters.device)] |= np.uint32(Flag.OUT_OF_RANGE)
    if not np.isnan(loads.nameplate_bound_kw).all():
        is_above_nameplate = quarters.kwh / HOURS_PER_QUARTER > loads.nameplate_bound_kw.take(quarters.device)
        is_in_range = quarters.flags & Flag.OUT_OF_RANGE == 0
        quarters.flags[is_above_nameplate & is_in_range] |= np.uint32(Flag.ABOVE_NAMEPLATE)


def _flag_quarters_of_state_changes(quarters: Quarters, rows: Rows) -> None:
    """Put each state change's flags, in place, on the quarter hour of the change and on no later one."""
    flagged = rows[np.flatnonzero(rows.flags)]
    is_found, quarter = quarters.find(flagged.device, flagged.start)
    np.bitwise_or.at(quarters.flags, quarter, flagged.flags[is_found])


def _resolve_shared_ids(
    earlier: Converted, later: Converted, window: Window, context: ConversionContext
) -> tuple[Converted, Converted]:
    """Deal with the device ids that two sources share. `earlier` is the source that the program file lists first.

    If the sources claim different manufacturers for an id, both devices are flagged as an id collision. Otherwise the
    id is one device, and the later source gives up the quarter hours that both sources have.
    """
    in_earlier = positions_in(later.devices["device_id"], earlier.devices["device_id"])  # by device of `later`
    is_shared = in_earlier != _NOT_SHARED
    if not is_shared.any():
        return earlier, later
    day = _first_day(window, context)
    # For an id that is not shared, the position -1 picks an unrelated device, and `is_shared` then masks the result.
    earlier_claim = claimed_manufacturers(earlier.devices, context.program, day)[in_earlier]
    later_claim = claimed_manufacturers(later.devices, context.program, day)
    claims_differ = (earlier_claim != NO_CLAIM) & (later_claim != NO_CLAIM) & (earlier_claim != later_claim)
    is_colliding = is_shared & claims_differ & _has_intervals(earlier)[in_earlier] & _has_intervals(later)
    earlier = _flag_collisions(earlier, in_earlier[is_colliding])
    later = _flag_collisions(later, np.flatnonzero(is_colliding))

    same_device = np.where(is_colliding, _NOT_SHARED, in_earlier)  # `find` finds nothing for _NOT_SHARED
    is_quarter_taken, _ = earlier.quarters.find(same_device[later.quarters.device], later.quarters.start)
    is_record_covered, _ = earlier.quarters.find(same_device[later.rows.device], later.rows.start)
    outcome = _supersede(later.outcome, is_record_covered)
    return earlier, replace(later, quarters=later.quarters[~is_quarter_taken], outcome=outcome)


def _has_intervals(converted: Converted) -> Array:
    """For each device of a source, True if the device has an interval in the window."""
    return np.bincount(converted.quarters.device, minlength=converted.devices.num_rows) > 0


def _flag_collisions(converted: Converted, colliding_devices: Array) -> Converted:
    quarters = converted.quarters
    flags = quarters.flags | flag_where(np.isin(quarters.device, colliding_devices), Flag.ID_COLLISION)
    return replace(converted, quarters=replace(quarters, flags=flags))


def _supersede(outcome: Array, is_covered: Array) -> Array:
    """Count the used records whose time went to other records as superseded. A duplicate stays a duplicate."""
    return np.where(is_covered & (outcome == Outcome.USED), np.int8(Outcome.SUPERSEDED), outcome)


def _first_day(window: Window, context: ConversionContext) -> date:
    return day_of(window.start, context.program.timezone)


def _is_in(window: Window, times: Array) -> Array:
    return (times >= window.start) & (times < window.end)
