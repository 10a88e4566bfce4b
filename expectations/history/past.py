"""What the gate remembers: a few notes on each day, and the days' profiles, which it reads again as it needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa
from pydantic import BaseModel

from quarterhour.expectations.history.fleet import FLEET_COLUMNS, FleetKey, Fleets, fleets_of
from quarterhour.schemas.findings import Cause
from quarterhour.store.state.days import DayTable

FORGET_AFTER_DAYS = 45  # a fleet that has sent nothing for longer starts afresh


class OpenHold(BaseModel):
    """A fault that held a whole fleet's day, and that has not been seen to end. The fields are the first day's."""

    value: float  # of the rule's measure
    detail: str
    cause: Cause | None = None
    days_without_evidence: int = 0  # the latest days in a row that showed neither the fault nor its end


class FleetNotes(BaseModel):
    """Where a fleet stands after a day. Devices are known by the hashes of their ids."""

    seen_on: date = date.min
    reference_days: list[date] = []  # the latest days that passed
    held_devices: list[int] = []  # the devices that were held on this day, though the day passed
    open_holds: dict[str, OpenHold] = {}  # by the name of the rule
    waived_checks: list[str] = []  # the checks whose waiver made the fleet's reference begin again
    device_notes: dict[str, dict[int, float]] = {}  # by the name of the rule: a number that it keeps for some devices


class Notes(BaseModel):
    """Where every fleet stands after a day. A backfill saves this as JSON beside the day's profile."""

    fleets: dict[str, FleetNotes] = {}  # by the text of each `FleetKey`, since the keys of JSON must be text

    def of_fleet(self, key: FleetKey) -> FleetNotes:
        """A fleet's notes, which are empty for a fleet that has not been seen."""
        return self.fleets.get(str(key)) or FleetNotes()


class Past:
    """The days that have been judged.

    `read_profile` gives a day's `FLEET_COLUMNS`, and `read_notes` gives the notes that an earlier run saved.
    """

    def __init__(
        self,
        zone: str,
        read_profile: Callable[[date], pa.Table],
        read_notes: Callable[[date], Notes] = lambda _: Notes(),
    ) -> None:
        self._zone, self._read_profile, self._read_notes = zone, read_profile, read_notes
        self._notes: dict[date, Notes | None] = {}  # None until a saved day's notes are read
        self._fleets: dict[date, Fleets] = {}
        self._days_used: set[date] = set()
        self._notes_before: dict[date, Notes] = {}

    def add_saved(self, days: Iterable[date]) -> None:
        """Count these days as judged by an earlier run. Their notes and profiles are read only when needed."""
        self._notes |= dict.fromkeys(days)

    def add(self, day: date, fleets: Fleets, notes: Notes) -> None:
        """Remember a day that has been judged, and drop the arrays of the earlier days that it did not use."""
        self._fleets = {used: self._fleets[used] for used in self._days_used}
        self._fleets[day] = _for_later_days(fleets)
        self._notes[day], self._days_used = notes, set()

    def for_one_day(self, day: date, open_holds: Mapping[str, dict[str, OpenHold]]) -> Past:
        """A view in which the stream can judge a day many times, without adding the day to this object.

        `open_holds` are by fleet. They are newer than the saved notes, and replace the holds in them.
        """
        view = Past(self._zone, self._read_profile, self.notes)
        view.add_saved(self._notes)
        view._fleets = self._fleets  # so that the days which the view reads are read only once
        view._notes_before[day] = before = self.notes_before(day)
        for key, holds in open_holds.items():
            before.fleets[key] = before.fleets.get(key, FleetNotes()).model_copy(update={"open_holds": holds})
        return view

    def days_before(self, day: date, within_days: int) -> list[date]:
        """The judged days, in order, among the `within_days` days before `day`."""
        return sorted(earlier for earlier in self._notes if 0 < (day - earlier).days <= within_days)

    def notes_before(self, day: date) -> Notes:
        """Where each fleet stood when the day began."""
        if day in self._notes_before:
            return self._notes_before[day]
        earlier = self.days_before(day, FORGET_AFTER_DAYS)
        fleets = self.notes(earlier[-1]).fleets if earlier else {}
        recent = {key: notes for key, notes in fleets.items() if (day - notes.seen_on).days <= FORGET_AFTER_DAYS}
        return Notes(fleets=recent)

    def notes(self, day: date) -> Notes:
        """Where each fleet stood after a day. A day that was not judged has empty notes."""
        if day not in self._notes:
            return Notes()
        notes = self._notes[day] = self._notes[day] or self._read_notes(day)
        return notes

    def fleets(self, day: date) -> Fleets:
        """The arrays of each fleet on an earlier day, whether it passed or not."""
        self._days_used.add(day)
        if day not in self._fleets:
            was_judged = bool(self.notes(day).fleets)
            fleets = fleets_of(day, self._read_profile(day), self._zone) if was_judged else {}
            self._fleets[day] = _for_later_days(fleets)
        return self._fleets[day]


def stored_past(zone: str, folders: Mapping[date, Path]) -> Past:
    """A `Past` that reads from a store. `folders` has the folder of each day's summaries.

    A day that is gone, or that an older release judged, has no notes.
    """

    def read_notes(day: date) -> Notes:
        if day not in folders or not DayTable.FLEET_NOTES.exists(folders[day]):
            return Notes()
        return Notes.model_validate_json(DayTable.FLEET_NOTES.read(folders[day])["notes"][0].as_py())

    return Past(zone, lambda day: DayTable.DEVICE_PROFILES.read(folders[day], FLEET_COLUMNS), read_notes)


def _for_later_days(fleets: Fleets) -> Fleets:
    return {key: fleet.for_later_days() for key, fleet in fleets.items()}
