"""What the gate remembers: a few notes on each day, and the days' profiles, which it reads again as it needs them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
from pydantic import BaseModel

from quarterhour.expectations.memory.fleet import FLEET_COLUMNS, Fleets, fleets_of
from quarterhour.schemas.vocabulary import CheckName
from quarterhour.store.state.days import DayTable

REFERENCE_DAYS = 21
FORGET_AFTER_DAYS = 45  # without any data, a fleet starts afresh
COPY_DAYS = 28  # how far back a day may have been copied from


class FleetNotes(BaseModel):
    """Where a fleet stands after a day. Devices are known by the hashes of their ids."""

    seen_on: date = date.min
    reference: list[date] = []  # the latest days that passed
    standing: dict[CheckName, float] = {}  # the faults that have not been mended, with their sizes
    doubtful_days: int = 0  # in a row
    held: list[int] = []  # the devices that were held on that day, though the fleet was not
    zeroed: list[int] = []  # those held for zeros, which have not run since
    idle: dict[int, int] = {}  # those that used to run, with the days since on which they should have


class Notes(BaseModel):
    fleets: dict[str, FleetNotes] = {}


class Past:
    """The days that have been judged. `profile` gives a day's `FLEET_COLUMNS`; `saved`, an earlier run's notes."""

    def __init__(
        self, zone: str, profile: Callable[[date], pa.Table], saved: Callable[[date], Notes] = lambda _: Notes()
    ) -> None:
        self._zone, self._profile, self._saved = zone, profile, saved
        self._notes: dict[date, Notes | None] = {}
        self._fleets: dict[date, Fleets] = {}
        self._used: set[date] = set()
        self._before: dict[date, Notes] = {}

    def add_saved(self, days: Iterable[date]) -> None:
        self._notes |= dict.fromkeys(days)

    def add(self, day: date, fleets: Fleets, notes: Notes) -> None:
        """The arrays of the days that were of no use to this one are let go."""
        self._fleets = {one: self._fleets[one] for one in self._used} | {day: fleets.to_keep()}
        self._notes[day], self._used = notes, set()

    def as_of(self, day: date, held_for_zeros: Collection[str]) -> Past:
        """A view in which to judge a day that is not over, with these fleets held for zeros since the last backfill."""
        view = Past(self._zone, self._profile, self.notes)
        view.add_saved(self._notes)
        view._fleets, before = self._fleets, self.notes_before(day)  # what the view reads is kept for the next
        for key in held_for_zeros:
            notes = before.fleets.get(key, FleetNotes(seen_on=day - timedelta(days=1)))
            before.fleets[key] = notes.model_copy(update={"standing": {CheckName.ZERO_RUNTIME: 1.0}})
        view._before[day] = before
        return view

    def days_before(self, day: date, most: int) -> list[date]:
        return sorted(earlier for earlier in self._notes if 0 < (day - earlier).days <= most)

    def notes_before(self, day: date) -> Notes:
        if day in self._before:
            return self._before[day]
        earlier = self.days_before(day, FORGET_AFTER_DAYS)
        fleets = self.notes(earlier[-1]).fleets if earlier else {}
        return Notes(fleets={key: one for key, one in fleets.items() if (day - one.seen_on).days <= FORGET_AFTER_DAYS})

    def notes(self, day: date) -> Notes:
        notes = self._notes.get(day) or self._saved(day)
        if day in self._notes:
            self._notes[day] = notes
        return notes

    def fleets(self, day: date) -> Fleets:
        self._used.add(day)
        if day not in self._fleets:
            self._fleets[day] = (
                fleets_of(day, self._profile(day), self._zone).to_keep() if self.notes(day).fleets else Fleets()
            )
        return self._fleets[day]


def stored_past(zone: str, folders: Mapping[date, Path]) -> Past:
    """`folders` have the days' summaries. A day that is gone, or that an older release judged, has no notes."""

    def saved(day: date) -> Notes:
        if day not in folders or not DayTable.NOTES.exists(folders[day]):
            return Notes()
        return Notes.model_validate_json(DayTable.NOTES.read(folders[day])["notes"][0].as_py())

    return Past(zone, lambda day: DayTable.DEVICES.read(folders[day], FLEET_COLUMNS), saved)
