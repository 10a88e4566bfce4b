"""Spans, which are stretches of time at a steady power, and their sums over quarter hours.

Every shape of record becomes spans, so one function cuts all of them into intervals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quarterhour.schemas.arrays import Array, begins_group, device_time_key, repeat_rows
from quarterhour.schemas.clock import HOUR, MINUTE, QUARTER, Window
from quarterhour.schemas.vocabulary import Flag

HOURS_PER_QUARTER = QUARTER / HOUR
COARSE_LENGTH = HOUR + 5 * MINUTE  # a longer row is `Flag.COARSE`. The margin is for hourly readings, which drift
COVERAGE_ROUNDING = 1e-12  # a coverage that falls short of 1 by less than this is a rounding error


@dataclass(frozen=True)
class Spans:
    """Parallel arrays with an entry for each span. An optional array is None if the records say nothing about it."""

    device: Array  # a position in the source's table of devices
    start: Array
    end: Array  # exclusive
    kw: Array  # the mean power during the observed part of the span
    flags: Array  # bits of `Flag`
    method: Array  # the `code` of a `Method`
    observed_share: Array | None = None  # the share of the span that was observed; None if all spans were in full
    running_share: Array | None = None  # the share of the observed time in which the device ran
    is_on: Array | None = None
    is_heating: Array | None = None  # the unit is on, and set to heat
    is_beyond_setpoint: Array | None = None  # the room is well past its active setpoint, so the unit should run
    indoor_temp_f: Array | None = None
    outdoor_temp_f: Array | None = None
    setpoint_f: Array | None = None
    heating_kw: Array | None = None  # the part of `kw` that is heating, to which no temperature curve applies
    doubtful_kw: Array | None = None  # the part of `kw` that the unit may not have drawn
    possible_kw: Array | None = None  # what the unit may have drawn in addition to `kw`

    def __getitem__(self, selection: Array) -> Spans:
        return replace(self, **{name: array[selection] for name, array in vars(self).items() if array is not None})


@dataclass(frozen=True)
class RowSpans:
    """The spans that rows of runtime or of energy stand for. They may overlap, and need not be sorted."""

    spans: Spans
    row_of_span: Array  # the position of the row that each span comes from, or `NO_ROW` for implied zeros
    reset_times: Array  # the time of each register reading after which the register fell or leapt for good


@dataclass(frozen=True)
class Quarters:
    """Parallel arrays with an entry for each observed quarter hour of each device, sorted by device and start.

    An array that has a namesake in `Spans` sums that array up. Energy is that of the observed time only.
    """

    device: Array  # a position in the source's table of devices
    start: Array  # milliseconds since 1970
    coverage: Array  # the observed share of the quarter hour, which is above 0
    kwh: Array
    flags: Array  # bits of `Flag`
    method: Array  # the `code` of the weakest `Method` that was used
    runtime_minutes: Array | None
    is_beyond_setpoint: Array | None  # the room was well past its setpoint for the whole quarter hour
    indoor_temp_f: Array | None
    outdoor_temp_f: Array | None
    setpoint_f: Array | None
    heating_kwh: Array | None = None
    is_heating: Array | None = None  # the unit was on, and set to heat, at some time in the quarter hour
    doubtful_kwh: Array | None = None
    possible_kwh: Array | None = None
    kwh_low: Array | None = None  # the band in which the true energy may lie; NaN where nothing supports a band
    kwh_high: Array | None = None

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, selection: Array) -> Quarters:
        return replace(self, **{name: array[selection] for name, array in vars(self).items() if array is not None})

    @property
    def kw(self) -> Array:
        """The mean power during the observed time."""
        kw: Array = self.kwh / (HOURS_PER_QUARTER * self.coverage)
        return kw

    def find(self, device: Array, time: Array) -> tuple[Array, Array]:
        """Look up pairs of a device and a time.

        Returns whether each pair falls in one of these quarter hours, and the position of the quarter hour for each
        pair that does.
        """
        keys, wanted = device_time_key(self.device, self.start), device_time_key(device, time - time % QUARTER)
        if not len(keys):
            return np.zeros(len(wanted), bool), np.zeros(0, np.int64)
        nearest = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        is_found = keys[nearest] == wanted
        return is_found, nearest[is_found]


def flag_where(condition: Array, flag: Flag) -> Array:
    """An array of flags that has `flag` where the condition holds, and no flag elsewhere."""
    flags: Array = condition * np.uint32(flag)
    return flags


def resampling_flags(start: Array, end: Array) -> Array:
    """`RESAMPLED` for each row that reaches into more than one quarter hour, and `COARSE` for a row of over an hour."""
    is_spread = start // QUARTER != (end - 1) // QUARTER
    flags = flag_where(is_spread, Flag.RESAMPLED)
    if is_spread.any():
        flags |= flag_where(end - start > COARSE_LENGTH, Flag.COARSE)
    return flags


def sum_into_quarters(spans: Spans, window: Window) -> Quarters:
    """Cut sorted, disjoint spans into pieces at each quarter hour, and add up the pieces of each quarter hour.

    Time outside the window is dropped, and so are spans of no length.
    """
    pieces, quarter_number = _cut_at_quarter_hours(spans, window)
    observed = (pieces.end - pieces.start) * (1.0 if pieces.observed_share is None else pieces.observed_share)
    by_quarter = _PieceGroups(begins_group(pieces.device, quarter_number), weight=observed)
    coverage = by_quarter.sum(observed) / QUARTER
    coverage[coverage > 1 - COVERAGE_ROUNDING] = 1

    method = by_quarter.max(pieces.method)  # weaker methods have higher codes
    if pieces.is_on is not None:  # no rule is used while a unit is off
        weakest_while_on = by_quarter.max(pieces.method * pieces.is_on)
        method = np.where(weakest_while_on > 0, weakest_while_on, method)
    is_beyond_throughout = None
    if pieces.is_beyond_setpoint is not None:
        is_beyond_throughout = by_quarter.reduce(np.logical_and, pieces.is_beyond_setpoint) & (coverage == 1)

    def integrate(rate: Array | None, time_unit: int) -> Array | None:
        return None if rate is None else by_quarter.sum(rate * observed) / time_unit

    return Quarters(
        device=by_quarter.first(pieces.device),
        start=by_quarter.first(quarter_number) * QUARTER,
        coverage=coverage,
        kwh=by_quarter.sum(pieces.kw * observed) / HOUR,
        flags=by_quarter.reduce(np.bitwise_or, pieces.flags) | flag_where(coverage < 1, Flag.PARTIAL),
        method=method,
        runtime_minutes=integrate(pieces.running_share, MINUTE),
        is_beyond_setpoint=is_beyond_throughout,
        indoor_temp_f=by_quarter.mean(pieces.indoor_temp_f),
        outdoor_temp_f=by_quarter.mean(pieces.outdoor_temp_f),
        setpoint_f=by_quarter.mean(pieces.setpoint_f),
        heating_kwh=integrate(pieces.heating_kw, HOUR),
        is_heating=None if pieces.is_heating is None else by_quarter.reduce(np.logical_or, pieces.is_heating),
        doubtful_kwh=integrate(pieces.doubtful_kw, HOUR),
        possible_kwh=integrate(pieces.possible_kw, HOUR),
    )


def _cut_at_quarter_hours(spans: Spans, window: Window) -> tuple[Spans, Array]:
    """Pieces that each lie in the window and in one quarter hour, and the number of that quarter hour since 1970."""
    spans = replace(spans, start=np.maximum(spans.start, window.start), end=np.minimum(spans.end, window.end))
    if not (is_inside := spans.end > spans.start).all():
        spans = spans[is_inside]
    first_quarter = spans.start // QUARTER
    quarters_reached = (spans.end - 1) // QUARTER - first_quarter + 1
    if not (quarters_reached > 1).any():
        return spans, first_quarter
    span, piece_in_span = repeat_rows(quarters_reached)
    pieces, quarter_number = spans[span], first_quarter[span] + piece_in_span
    start = np.maximum(pieces.start, quarter_number * QUARTER)
    end = np.minimum(pieces.end, (quarter_number + 1) * QUARTER)
    return replace(pieces, start=start, end=end), quarter_number


class _PieceGroups:
    """Reduces an array by piece to an array by group, where a group is a run of consecutive pieces.

    Most groups have a single piece, so each result begins as the groups' first values, and only the groups with
    several pieces are then worked on.
    """

    def __init__(self, begins: Array, weight: Array) -> None:
        """`begins` marks each group's first piece, and `weight` is each piece's weight in a mean."""
        self._first_pieces = None if begins.all() else np.flatnonzero(begins)
        shares_its_group = ~(begins & np.append(begins[1:], True))
        self._shared_pieces = np.flatnonzero(shares_its_group)
        self._shared_groups = np.flatnonzero(self.first(shares_its_group))
        self._shared_starts = np.flatnonzero(begins[self._shared_pieces])  # positions among `_shared_pieces`
        self._shared_weight = weight[self._shared_pieces]

    def first(self, values: Array) -> Array:
        return values if self._first_pieces is None else values.take(self._first_pieces)

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        reduced = self.first(values)
        if len(self._shared_groups):
            reduced[self._shared_groups] = operation.reduceat(values.take(self._shared_pieces), self._shared_starts)
        return reduced

    def sum(self, values: Array) -> Array:
        return self.reduce(np.add, values)

    def max(self, values: Array) -> Array:
        return self.reduce(np.maximum, values)

    def mean(self, values: Array | None) -> Array | None:
        """The weighted mean of each group's values that are not NaN, or NaN if the group has none."""
        if values is None or not len(self._shared_groups):
            return values
        means, shared = self.first(values), values.take(self._shared_pieces)
        weight = self._shared_weight * ~np.isnan(shared)
        with np.errstate(invalid="ignore"):
            total = np.add.reduceat(np.nan_to_num(shared) * weight, self._shared_starts)
            means[self._shared_groups] = total / np.add.reduceat(weight, self._shared_starts)
        return means
