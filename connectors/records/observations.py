"""What only a whole file can settle: its row length, its date order, and whether its units are as labelled.

Each part of a file is read on its own evidence. If the whole then disagrees with a part, the file is read again.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from quarterhour.connectors.records.lengths import USUAL_MINUTES
from quarterhour.connectors.records.times import DateEvidence
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MINUTE
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder
from quarterhour.schemas.program.sources import Source

DEFAULT_MINUTES = 15
MOST_NOTES = 10
SAMPLED_ROWS = 20_000


@dataclass(frozen=True)
class Conventions:
    """What has been settled about a file. None leaves it to each part's own evidence."""

    minutes: float | None = None
    date_order: DateOrder | None = None
    by_device: tuple[tuple[str, int], ...] = ()  # the minutes of the devices whose rows have another length


@dataclass
class FileObservations:
    steps: Counter[int] = field(default_factory=Counter)  # minutes between a device's rows
    dates: DateEvidence = field(default_factory=DateEvidence)
    # Keyed by what to tell the user: how many cells suggest another unit, and how many were looked at.
    suspicious: Counter[str] = field(default_factory=Counter)
    examined: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)
    assumed: set[Conventions] = field(default_factory=set)
    other_lengths: dict[str, int] = field(default_factory=dict)  # as `Conventions.by_device`
    lacks_lengths: bool = False  # some part had too few rows of a device, and was not told of those
    direction: int = 0  # positive if times mostly rise down the file

    def add(self, other: FileObservations) -> None:
        self.steps += other.steps
        self.dates += other.dates
        self.suspicious += other.suspicious
        self.examined += other.examined
        self.notes |= other.notes
        self.assumed |= other.assumed
        self.other_lengths |= other.other_lengths
        self.lacks_lengths |= other.lacks_lengths
        self.direction += other.direction

    def observe_steps(self, device: Array, start: Array) -> None:
        """Count the steps between rows, on a few devices. That gives a length to those that cannot show one."""
        if len(device) > SAMPLED_ROWS:
            chosen = device < device.min() + 64
            device, start = device[chosen][:SAMPLED_ROWS], start[chosen][:SAMPLED_ROWS]
        order = np.argsort(device, kind="stable")
        device, start = device[order], start[order]
        steps = np.diff(start)[device[1:] == device[:-1]]
        falling = int((steps < 0).sum())
        if falling:
            order = np.lexsort((start, device))
            rising, steps = int((steps > 0).sum()), np.diff(start[order])[device[1:] == device[:-1]]
            self.direction += -falling if falling > 2 * rising + 1 else rising
        else:
            self.direction += len(steps)
        minutes, counts = np.unique((steps + MINUTE // 2) // MINUTE, return_counts=True)
        self.steps.update({m: c for m, c in zip(minutes.tolist(), counts.tolist(), strict=True) if m})

    def suspect(self, message: str, suspicious: Array, examined: Array) -> None:
        self.suspicious[message] += int(np.count_nonzero(suspicious))
        self.examined[message] += int(np.count_nonzero(examined))

    def steady_step(self, is_sparse: bool = False) -> int | None:
        """The minutes that rows are steadily apart, if they are. A sparse file needs more rows to show it."""
        if not self.steps:
            return None
        total = self.steps.total()
        step = min(self.steps, key=lambda minutes: (-self.steps[minutes], minutes))
        multiples = sum(count for minutes, count in self.steps.items() if minutes % step == 0)
        if step < DEFAULT_MINUTES:
            is_steady = self.steps[step] >= 0.5 * total or (multiples >= 0.98 * total and total >= 20)
        else:
            is_usual = self.steps[step] >= 0.6 * total or total >= 20
            is_steady = multiples >= 0.98 * total and is_usual and total >= (8 if is_sparse else 2)
        return step if is_steady else None

    def minutes(self, source: Source) -> float:
        step = self.steady_step(source.absent == "zero")
        return source.interval_minutes or (step if step in USUAL_MINUTES else DEFAULT_MINUTES)

    def reread_with(self, source: Source) -> Conventions | None:
        """What the whole file settles, if some part of it was read on another assumption."""
        whole = Conventions(self.minutes(source), self.dates.order(source.date_order))
        if any(part.date_order not in (None, whole.date_order) for part in self.assumed):
            return Conventions(date_order=whole.date_order)  # the steps were measured on misread dates
        if any(part.minutes not in (None, whole.minutes) for part in self.assumed):
            return whole
        return (
            replace(whole, by_device=tuple(self.other_lengths.items()))
            if self.other_lengths and self.lacks_lengths
            else None
        )

    def warnings(self, source: Source) -> list[str]:
        """What the user should know about the file. Raises `UnreadableFile` if it cannot be trusted."""
        for message, count in self.suspicious.items():
            if count >= 2 and count > 0.6 * self.examined[message]:
                cause, _, fix = message.partition("\n")
                raise UnreadableFile(cause, fix)
        notes = list(self.notes)[:MOST_NOTES]
        if doubt := self.dates.doubt(source.date_order, source.timezone):
            notes.append(doubt)
        step, minutes = self.steady_step(source.absent == "zero"), self.minutes(source)
        was_assumed = any(part.minutes for part in self.assumed) and not any("uneven" in note for note in notes)
        if was_assumed and step and step != minutes and (step < minutes or not source.interval_minutes):
            notes.append(
                f"rows are {step} minutes apart, and each was read as {minutes:g} minutes long. "
                f"If they are {step} minutes long, set interval_minutes = {step} (--interval-minutes)"
            )
        return notes
