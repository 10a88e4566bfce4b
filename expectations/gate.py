"""The gate: measure some days, have Great Expectations judge the measures, and say what is held."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.devices.roster import Roster
from quarterhour.expectations.day_tables.day_measures import DayMeasures
from quarterhour.expectations.day_tables.day_profiles import DayProfiles
from quarterhour.expectations.day_tables.day_verdicts import DayVerdicts
from quarterhour.expectations.history.evaluate import Measurement, evaluate_day
from quarterhour.expectations.history.event_times import EventTimes
from quarterhour.expectations.history.past import Notes, Past
from quarterhour.expectations.validator import Validator
from quarterhour.expectations.verdicts import with_events_at_risk
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.program.model import Program


@dataclass(frozen=True)
class Judgement:
    """One day's verdicts, and the summaries that later days, the season's checks and the report need."""

    verdicts: list[Verdict]
    manufacturers: pa.Table  # a row for each fleet, with its counts of devices and intervals
    notes: Notes  # what the gate must remember in order to judge the following days
    usable: pa.Table  # the ids of the devices that have every interval of the day, with none held

    @property
    def holds(self) -> list[Verdict]:
        """The verdicts that keep intervals from being published."""
        return [verdict for verdict in self.verdicts if verdict.intervals_held]


def judge_days(
    profiles: Mapping[date, pa.Table],
    program: Program,
    roster: Roster,
    events: Sequence[Event],
    past: Past,
    validator: Validator,
    unfinished_sources: Collection[str] = (),
) -> dict[date, Judgement]:
    """Run every check that is about single days, and give a judgement for each day that has data.

    Args:
        profiles: each day's table from `profile_devices`. The days are in order, and follow the days of `past`.
        program: gives the thresholds, the waivers and the user's own suites.
        roster: tells which devices are enrolled on each day.
        events: all of the program's events.
        past: the days that were judged before. The new days are added to it.
        validator: runs Great Expectations, and keeps its results.
        unfinished_sources: the names of the sources whose day is not over yet, as in the stream.
    """
    profiles = {day: profile for day, profile in profiles.items() if profile.num_rows}
    if not profiles:
        return {}
    days, event_times = DayProfiles(profiles, roster), EventTimes(events, program.timezone)

    measurements: list[Measurement] = []
    notes: dict[date, Notes] = {}
    for day, profile in profiles.items():
        summaries = days.fleet_summaries(day)
        of_day, notes[day] = evaluate_day(day, profile, summaries, past, program, event_times, unfinished_sources)
        measurements += of_day

    judged = DayVerdicts(days, DayMeasures(days, measurements, program.thresholds), program, validator)
    verdicts_by_day = defaultdict(list)
    for verdict in judged.verdicts:
        verdicts_by_day[verdict.first_day].append(with_events_at_risk(verdict, events, roster, program.timezone))

    fleet_rows, judgements = days.stored_summary(judged.held_intervals), {}
    for day, rows in days.rows_of_day.items():
        has_every_interval = days.devices.intervals.to_numpy()[rows] >= day_window(day, program.timezone).quarters
        is_usable = has_every_interval & (judged.held_intervals[rows] == 0)
        judgements[day] = Judgement(
            verdicts=verdicts_by_day[day],
            manufacturers=fleet_rows.filter(pc.equal(fleet_rows["day"], day)),
            notes=notes[day],
            usable=profiles[day].select(["device_id"]).filter(is_usable),
        )
    return judgements
