"""Count a meter's energy once.

A feed can give the same energy as import, export and net, in intervals of several lengths, and as a register.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from quarterhour.schemas.errors import UnreadableFile

Span: TypeAlias = tuple[int, int]  # a start and an exclusive end, in seconds since 1970


class Direction(Enum):
    IMPORT = auto()
    EXPORT = auto()
    NET = auto()


class IntervalReading(NamedTuple):
    position: int  # among all the feed's readings, counted from 1. It stands in for a line number
    start: int  # seconds since 1970
    timestamp: int | str  # the start again, or the local time that the start stands for
    seconds: int | None
    kwh: float | None
    is_estimated: bool


@dataclass
class Channel:
    """The readings of one meter that share a direction and a stated length. A channel has at least one reading."""

    direction: Direction
    is_register: bool = False  # True if the values are running totals
    readings: list[IntervalReading] = field(default_factory=list)


def choose_readings(channels: Sequence[Channel]) -> Iterator[tuple[str, IntervalReading]]:
    """The readings that count a meter's energy once, each with the name of our column for its value.

    Registers are read only if the meter has no other channel.
    """
    if interval_channels := [channel for channel in channels if not channel.is_register]:
        return _choose_intervals(interval_channels)
    return (("cumulative_kwh", reading) for reading in _choose_register(channels).readings)


def _choose_intervals(channels: Sequence[Channel]) -> Iterator[tuple[str, IntervalReading]]:
    """Take shorter intervals before longer ones, and a net before its parts. Later channels only fill the gaps.

    For example, beside a quarter-hourly channel for Monday, a daily channel is read for every day but Monday.
    """
    import_spans: list[Span] = []  # the times for which some earlier channel has given the import
    export_spans: list[Span] = []
    for channel in sorted(channels, key=_preference):
        is_export = channel.direction is Direction.EXPORT
        covered = sorted(export_spans if is_export else import_spans)
        chosen = [reading for reading in channel.readings if not _overlaps(_span_of(reading), covered)]
        yield from (("export_kwh" if is_export else "kwh", reading) for reading in chosen)
        spans = [_span_of(reading) for reading in chosen if reading.kwh is not None]
        if channel.direction in (Direction.IMPORT, Direction.NET):
            import_spans += spans
        if channel.direction in (Direction.EXPORT, Direction.NET):
            export_spans += spans


def _preference(channel: Channel) -> tuple[int, bool]:
    return channel.readings[0].seconds or 0, channel.direction is not Direction.NET


def _span_of(reading: IntervalReading) -> Span:
    """The time that a reading covers. A reading of unknown length covers just its first second."""
    return reading.start, reading.start + (reading.seconds or 1)


def _overlaps(span: Span, sorted_spans: Sequence[Span]) -> bool:
    """True if the last of the sorted spans that starts before `span` ends reaches into `span`."""
    start, end = span
    starting_earlier = bisect_left(sorted_spans, (end, 0))
    return starting_earlier > 0 and sorted_spans[starting_earlier - 1][1] > start


def _choose_register(registers: Sequence[Channel]) -> Channel:
    """The register that was read most often, and preferably not the export's. An export that moves is refused."""
    for register in registers:
        if register.direction is Direction.EXPORT and len({reading.kwh for reading in register.readings}) > 1:
            cause = "the feed has only dial readings, of both import and export"
            raise UnreadableFile(cause, "Download interval data.")
    return max(registers, key=lambda register: (register.direction is not Direction.EXPORT, len(register.readings)))
