"""The gate: run the day suites, and say what is held."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.checks.declaration import Check, Profile
from quarterhour.expectations.checks.memory import REMEMBERING
from quarterhour.expectations.findings import checks_on, suite_check
from quarterhour.expectations.memory.case import Sign
from quarterhour.expectations.memory.event_times import EventTimes
from quarterhour.expectations.memory.fleet import Fleet
from quarterhour.expectations.memory.past import Notes, Past
from quarterhour.expectations.memory.walk import look_at_day
from quarterhour.expectations.profiles.days import DayProfiles
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.expectations.validator import Validator
from quarterhour.schemas.arrays import Array, Frame, is_among
from quarterhour.schemas.clock import QUARTER, day_window
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName, Severity
from quarterhour.store.disk import digest


@dataclass(frozen=True)
class Judgement:
    """One day's verdicts, and the summaries that the season's checks and the report need."""

    verdicts: list[Verdict]
    manufacturers: pa.Table
    notes: Notes
    usable: pa.Table  # the devices that have every interval of the day, with none held

    @property
    def holds(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.intervals_held]


def judge_days(
    profiles: Mapping[date, pa.Table],
    program: Program,
    roster: Roster,
    events: Sequence[Event],
    past: Past,
    validator: Validator,
) -> dict[date, Judgement]:
    """Each profile has a row for each device with an interval on its day. Days without any are left out.

    The days are in order and follow those of `past`, which they are added to.
    """
    profiles = {day: profile for day, profile in profiles.items() if profile.num_rows}
    if not profiles:
        return {}
    days = _Days(DayProfiles(profiles, roster), program, validator)
    times = EventTimes(events, program.timezone)
    notes = {day: days.remember(day, profile, past, times) for day, profile in profiles.items()}
    verdicts = [
        *_one_a_fault(list(days.built_in())),
        *(verdict for suite in program.suites for verdict in days.of_suite(suite)),
    ]
    summary, judgements = days.profiles.summary(days.held), {}
    for day, rows in days.profiles.day_rows.items():
        window = day_window(day, program.timezone)
        is_full = days.profiles.devices.intervals.to_numpy()[rows] >= (window.end - window.start) / QUARTER
        judgements[day] = Judgement(
            verdicts=[verdict for verdict in verdicts if verdict.first_day == day],
            manufacturers=summary.filter(pc.equal(summary["day"], day)),
            notes=notes[day],
            usable=profiles[day].select(["device_id"]).filter(is_full & (days.held[rows] == 0)),
        )
    return judgements


def waived(verdict: Verdict, program: Program) -> Verdict:
    """The verdict as a warning that holds nothing, if a waiver covers it."""
    for waiver in program.waivers:
        days = (verdict.first_day, verdict.last_day)
        if all(waiver.covers(verdict.check, verdict.manufacturer, verdict.source, day) for day in days):
            release = {"severity": Severity.WARNING, "intervals_held": 0}
            return verdict.model_copy(update=release | {"waiver": waiver.reason, "waived_severity": verdict.severity})
    return verdict


def failures(
    tables: Mapping[Profile, Frame], program: Program, validator: Validator, name: str
) -> Iterator[tuple[Check, int]]:
    """Each check with each row of its table that fails it. The tables' measures go to GX side by side, in one suite."""
    checks = [check for table, rows in tables.items() if len(rows) for check in checks_on(table)]
    measures = {
        check.column: tables[check.table][check.column]
        if check.table is Profile.DEVICE_DAYS
        else check.measure(tables[check.table], program.thresholds)
        for check in checks
    }
    for check, rows in zip(
        checks, validator.failing_rows(name, pd.DataFrame(measures, dtype=float), checks), strict=True
    ):
        yield from ((check, row) for row in rows)


def text_or_none(value: object) -> str | None:
    return value if isinstance(value, str) else None


class _Days:
    def __init__(self, profiles: DayProfiles, program: Program, validator: Validator) -> None:
        self.profiles, self.program, self.validator = profiles, program, validator
        self.held = np.zeros(len(profiles.devices), np.int64)  # by device row
        self._sources = profiles.by_source.keys.to_dict("records")
        self._makers = profiles.manufacturers.to_dict("records")
        self._fleets: list[tuple[Fleet, dict[CheckName, Sign]]] = []

    def remember(self, day: date, profile: pa.Table, past: Past, events: EventTimes) -> Notes:
        seen, notes = look_at_day(
            day, profile, [m for m in self._makers if m["day"] == day], past, self.program, events
        )
        self._fleets += seen
        return notes

    def built_in(self) -> Iterator[Verdict]:
        profiles = self.profiles
        fails = {
            check.column: check.measure(profiles.devices, self.program.thresholds).to_numpy(bool)
            for check in checks_on(Profile.DEVICE_DAYS)
        }
        tables = {
            Profile.DEVICE_DAYS: pd.DataFrame(
                {name: profiles.by_source.reduce(np.add, f) for name, f in fails.items()}
            ),
            Profile.FLEET_DAYS: pd.DataFrame(
                {check.name: signs[check.name].strength if check.name in signs else 0 for check in REMEMBERING}
                | {
                    f"{check.name}_is_sure": check.name in signs and bool(signs[check.name].is_sure)
                    for check in REMEMBERING
                }
                for _, signs in self._fleets
            ),
            Profile.ENROLLED_DAYS: profiles.enrolled(),
        }
        for check, row in failures(tables, self.program, self.validator, "days"):
            if check.table is Profile.DEVICE_DAYS:
                devices = profiles.by_source.rows(row)
                yield from self._about(check, devices[fails[check.column][devices]])
            elif check.table is Profile.FLEET_DAYS:
                fleet, signs = self._fleets[row]
                sign = signs[CheckName(check.name)]
                devices = fleet.rows if sign.devices is None else fleet.rows[sign.devices]
                yield from self._about(check, np.sort(devices) + profiles.day_rows[fleet.day].start, sign.detail, sign)
            else:
                silent = tables[check.table].iloc[row]
                when = {"first_day": silent.day, "last_day": silent.day}
                about = {"manufacturer": silent.manufacturer, "device_ids": silent.device_ids()}
                yield waived(Verdict(check=check.name, severity=check.severity, **about, **when), self.program)

    def of_suite(self, suite: Suite) -> Iterator[Verdict]:
        """A user's suite sees one day at a time, and nothing that can change while the day's data does not."""
        profiles, is_of_devices = self.profiles, Profile(suite.table) is Profile.DEVICE_DAYS
        for day, day_rows in profiles.day_rows.items():
            table = (
                profiles.devices[day_rows]
                if is_of_devices
                else profiles.manufacturers[profiles.manufacturers.day == day]
            )
            shown = table.drop(columns=["enrolled", "enrolled_devices", "rating_flags"], errors="ignore")
            failed = self.validator.failing_rows_of_suite(suite, self.program, shown.reset_index(drop=True))
            if failed:
                rows = table.index.to_numpy()[sorted({row for rows in failed.values() for row in rows})]
                devices = rows if is_of_devices else np.concatenate([profiles.by_maker.rows(row) for row in rows])
                yield from self._about(suite_check(suite), devices, "; ".join(sorted(failed)))

    def _about(self, check: Check, devices: Array, detail: str = "", sign: Sign | None = None) -> Iterator[Verdict]:
        """A verdict for each source among some rows of the devices' table."""
        table, groups = self.profiles.devices, self.profiles.by_source.of_row[devices]
        for group in np.unique(groups).tolist():
            rows, keys = devices[groups == group], self._sources[group]
            counted = table[check.amount or "intervals"].to_numpy()[rows]
            starts = []
            if sign and sign.slots is not None:
                counted = slot_matrix(self.profiles.table["observed_slots"].take(rows))[:, sign.slots].sum(axis=1)
                starts = (
                    day_window(keys["day"], self.program.timezone).start + np.flatnonzero(sign.slots) * QUARTER
                ).tolist()
            verdict = Verdict(
                check=check.name,
                severity=check.severity,
                manufacturer=text_or_none(keys["manufacturer"]),
                source=keys["source"],
                device_type=keys["device_type"] if check.by_type else None,
                first_day=keys["day"],
                last_day=keys["day"],
                device_ids=self.profiles.ids.take(rows),
                amount=int(counted.sum()),
                detail=detail or (table[check.detail].iloc[rows[0]] if check.detail else ""),
                intervals_held=int(counted.sum()) * check.holds,
                held_flag=check.held_flag or 0,
                held_starts=starts,
                evidence=sign.evidence if sign else None,
            )
            verdict = waived(verdict, self.program)
            if verdict.intervals_held:
                self.held[rows] = np.maximum(self.held[rows], counted)
            yield verdict


def _one_a_fault(verdicts: Sequence[Verdict]) -> list[Verdict]:
    """A wrong scale also makes values stick or pass the nameplate, and a shifted clock makes times meet."""
    symptoms = {
        (CheckName.SCALE_CHANGE, CheckName.STUCK_VALUE),
        (CheckName.SCALE_CHANGE, CheckName.ABOVE_NAMEPLATE),
        (CheckName.CLOCK_SHIFT, CheckName.DUPLICATE_TIMESTAMPS),
    }
    causes = defaultdict(list)
    for verdict in verdicts:
        if verdict.intervals_held:
            causes[verdict.first_day, verdict.source, verdict.manufacturer].append(verdict)
    return [
        verdict
        for verdict in verdicts
        if not any(
            (cause.check, verdict.check) in symptoms and is_among(verdict.device_ids, cause.device_ids).all()
            for cause in causes[verdict.first_day, verdict.source, verdict.manufacturer]
        )
    ]


def hold_key(holds: Sequence[Verdict]) -> str:
    """Equal for two lists of verdicts that hold the same intervals."""
    keys = ((h.check, h.source, h.held_flag, h.held_starts, sorted(h.device_ids.to_pylist())) for h in holds)
    return digest(sorted(keys)) if holds else ""
