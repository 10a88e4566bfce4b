"""What only a whole file can decide: its row length, its date order, and whether its units are as labelled.

Each part of a file is read on what that part shows. The parts' observations are then added up. If the whole file
disagrees with what a part assumed, the file is read again with the whole file's `Conventions`.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from quarterhour.connectors.records.timing.date_order import DateCounts
from quarterhour.connectors.records.timing.lengths import (
    LEAST_LONG_STEPS_IF_SPARSE,
    LEAST_STEPS,
    LONG_STEP_SHARE,
    MANY_STEPS,
    NEARLY_ALL_SHARE,
    SHORT_STEP_SHARE,
    USUAL_MINUTES,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MINUTE
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import DateOrder
from quarterhour.schemas.program.sources import Source

DEFAULT_MINUTES = 15  # a row's length, if nothing shows another
MOST_NOTES = 10  # for one file
# The steps of a larger sheet are counted on a sample, of at most this many rows of its first devices.
SAMPLED_ROWS = 20_000
SAMPLED_DEVICES = 64
# A column is in another unit than its name says if at least this many cells, and over this share, suggest so.
LEAST_SUSPECT_CELLS = 2
WRONG_UNIT_SHARE = 0.6


@dataclass(frozen=True)
class Conventions:
    """What has been decided about a file. Where a value is None, each part of the file decides for itself."""

    minutes: float | None = None  # the usual length of a row
    date_order: DateOrder | None = None
    minutes_by_device: tuple[tuple[str, int], ...] = ()  # the id and row length of each device that differs


class UnitSuspicion(NamedTuple):
    """The error that refuses a file, if enough cells of one of its columns seem to be in another unit."""

    cause: str
    fix: str


@dataclass
class FileObservations:
    """What was seen and assumed while reading a file, or a part of a file."""

    steps: Counter[int] = field(default_factory=Counter)  # how often a device's rows are so many minutes apart
    dates: DateCounts = field(default_factory=DateCounts)
    suspect_cells: Counter[UnitSuspicion] = field(default_factory=Counter)
    examined_cells: Counter[UnitSuspicion] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)  # warnings, each once and in the order in which they arose
    assumed: set[Conventions] = field(default_factory=set)  # by the sheets that have been read
    minutes_by_device: dict[str, int] = field(default_factory=dict)  # for the devices whose row length is not usual
    # True if a sheet had too few rows of some device to show its length, and was not given `minutes_by_device`.
    lacks_device_minutes: bool = False
    time_direction: int = 0  # positive if times mostly rise down the file, and negative if they mostly fall

    def add(self, other: FileObservations) -> None:
        """Add the observations of another part of the same file."""
        self.steps += other.steps
        self.dates += other.dates
        self.suspect_cells += other.suspect_cells
        self.examined_cells += other.examined_cells
        self.notes |= other.notes
        self.assumed |= other.assumed
        self.minutes_by_device |= other.minutes_by_device
        self.lacks_device_minutes |= other.lacks_device_minutes
        self.time_direction += other.time_direction

    @property
    def is_newest_first(self) -> bool:
        return self.time_direction < 0

    def note(self, warning: str) -> None:
        self.notes[warning] = None

    def observe_steps(self, device: Array, time: Array) -> None:
        """Count the steps between each device's rows, given each row's device number and its time in milliseconds."""
        if len(device) > SAMPLED_ROWS:
            is_sampled = device < device.min() + SAMPLED_DEVICES
            device, time = device[is_sampled][:SAMPLED_ROWS], time[is_sampled][:SAMPLED_ROWS]
        order = np.argsort(device, kind="stable")
        device, time = device[order], time[order]
        is_same_device = device[1:] == device[:-1]
        gaps = np.diff(time)[is_same_device]
        if falling := int((gaps < 0).sum()):
            rising = int((gaps > 0).sum())
            mostly_falls = falling > 2 * rising + 1  # the repeated autumn hour alone makes one step back
            self.time_direction += -falling if mostly_falls else rising
            gaps = np.diff(time[np.lexsort((time, device))])[is_same_device]
        else:
            self.time_direction += len(gaps)
        steps, counts = np.unique((gaps + MINUTE // 2) // MINUTE, return_counts=True)
        self.steps.update({step: count for step, count in zip(steps.tolist(), counts.tolist(), strict=True) if step})

    def count_suspect_cells(self, suspicion: UnitSuspicion, is_suspect: Array, is_examined: Array) -> None:
        self.suspect_cells[suspicion] += int(np.count_nonzero(is_suspect))
        self.examined_cells[suspicion] += int(np.count_nonzero(is_examined))

    def usual_minutes(self, source: Source) -> float:
        """The length of a row whose device shows none: the source's setting, the file's steady step, or the default."""
        step = self._steady_step(source)
        return source.interval_minutes or (step if step in USUAL_MINUTES else DEFAULT_MINUTES)

    def _steady_step(self, source: Source) -> int | None:
        """The minutes by which the file's rows are steadily apart, or None. `lengths.py` explains the thresholds."""
        if not self.steps:
            return None
        total = self.steps.total()
        step = min(self.steps, key=lambda minutes: (-self.steps[minutes], minutes))
        multiples = sum(count for minutes, count in self.steps.items() if minutes % step == 0)
        divides_nearly_all, has_many_steps = multiples >= NEARLY_ALL_SHARE * total, total >= MANY_STEPS
        if step < DEFAULT_MINUTES:
            is_steady = self.steps[step] >= SHORT_STEP_SHARE * total or (divides_nearly_all and has_many_steps)
        else:
            is_dominant = self.steps[step] >= LONG_STEP_SHARE * total
            least_steps = LEAST_LONG_STEPS_IF_SPARSE if source.absent == "zero" else LEAST_STEPS
            is_steady = divides_nearly_all and (is_dominant or has_many_steps) and total >= least_steps
        return step if is_steady else None

    def reread_with(self, source: Source) -> Conventions | None:
        """The conventions with which the file must be read again, or None if every part was read rightly."""
        whole = Conventions(self.usual_minutes(source), self.dates.order(source.date_order))
        if any(part.date_order not in (None, whole.date_order) for part in self.assumed):
            return Conventions(date_order=whole.date_order)  # the steps were measured on misread dates, so omit them
        if any(part.minutes not in (None, whole.minutes) for part in self.assumed):
            return whole
        if self.minutes_by_device and self.lacks_device_minutes:
            return replace(whole, minutes_by_device=tuple(self.minutes_by_device.items()))
        return None

    def warnings(self, source: Source) -> list[str]:
        """What the user should know about the file. Raises `UnreadableFile` if the file cannot be trusted."""
        for suspicion, count in self.suspect_cells.items():
            if count >= LEAST_SUSPECT_CELLS and count > WRONG_UNIT_SHARE * self.examined_cells[suspicion]:
                raise UnreadableFile(suspicion.cause, suspicion.fix)
        notes = list(self.notes)[:MOST_NOTES]
        if date_warning := self.dates.warning_if_guessed(source.date_order, source.timezone):
            notes.append(date_warning)
        step, minutes = self._steady_step(source), self.usual_minutes(source)
        used_usual_length = any(part.minutes for part in self.assumed) and not any("uneven" in note for note in notes)
        # Rows that are further apart than the source's own `interval_minutes` only have gaps between them.
        step_disagrees = step is not None and step != minutes and (step < minutes or not source.interval_minutes)
        if used_usual_length and step_disagrees:
            notes.append(
                f"rows are {step} minutes apart, and each was read as {minutes:g} minutes long. "
                f"If they are {step} minutes long, set interval_minutes = {step} (--interval-minutes)"
            )
        return notes
