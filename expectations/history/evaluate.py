"""Measure each fleet's day with every rule, and note what the following days need to know.

A day's measures depend on earlier verdicts: on which days passed, which holds are open, and what an earlier rule has
proven wrong today. Calling Great Expectations for each of those would be slow, so this module compares each measure
with the same bound itself. Great Expectations then judges the measures of all days at once, and only its result
gives findings and holds data.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.expectations.history.context import DaySummary, FleetContext, Today
from quarterhour.expectations.history.event_times import EventTimes
from quarterhour.expectations.history.fleet import FleetKey, fleets_of
from quarterhour.expectations.history.past import FleetNotes, Notes, OpenHold, Past
from quarterhour.expectations.history.reference_days import MOST_REFERENCE_DAYS
from quarterhour.expectations.rules.order import RULES
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.schemas.arrays import Array, is_among
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName

MOST_DAYS_WITHOUT_EVIDENCE = 14  # in a row, for which an open hold goes on
HELD_SHARE_THAT_FAILS_A_DAY = 0.8  # of the devices. A day on which this many have data held does not join the reference
# A waiver of one of these checks says that the change is real, so the fleet's reference begins again.
_CHECKS_OF_A_NEW_NORM = (CheckName.SCALE_CHANGE, CheckName.CLOCK_SHIFT)


@dataclass(frozen=True)
class Measurement:
    """What one rule found in one fleet's day."""

    day: date
    fleet: FleetKey
    rows: Array  # of the fleet's devices, in the day's profile
    rule: Rule
    anomaly: Anomaly
    is_held: Array  # for each device: whether the measure's bound, and the waivers, lead to holding some of its data


def evaluate_day(
    day: date,
    profile: pa.Table,
    summaries: Mapping[FleetKey, DaySummary],
    past: Past,
    program: Program,
    events: EventTimes,
    unfinished_sources: Collection[str] = (),
) -> tuple[list[Measurement], Notes]:
    """The day's measurements, and the notes after it. The day is added to `past`."""
    fleets, notes = fleets_of(day, profile, program.timezone), past.notes_before(day)
    today = Today(day, profile, fleets, past, program, events)
    is_unfinished = is_among(profile["source"], pa.array(list(unfinished_sources), pa.string()))
    for key, fleet in fleets.items():
        is_over = not is_unfinished[fleet.rows].any()
        today.contexts[key] = FleetContext(today, fleet, summaries[key], notes.of_fleet(key), is_over)
    measurements, notes_after = [], Notes(fleets=dict(notes.fleets))
    for key, context in today.contexts.items():
        evaluation = _FleetEvaluation(context)
        notes_after.fleets[str(key)] = evaluation.run()
        measurements += evaluation.measurements
    today.contexts.clear()  # they refer to `today`, and would keep the profile in memory
    past.add(day, fleets, notes_after)
    return measurements, notes_after


class _FleetEvaluation:
    """Tries the rules in order on one fleet's day, and works out the fleet's notes for the following days."""

    def __init__(self, context: FleetContext) -> None:
        self.context, before = context, context.notes
        self.measurements: list[Measurement] = []
        self._notes = FleetNotes(
            seen_on=context.today.day,
            reference_days=before.reference_days,
            open_holds=dict(before.open_holds),
            waived_checks=before.waived_checks,
            device_notes=dict(before.device_notes),
        )
        self._is_held = np.zeros(len(context.fleet.rows), bool)  # for each device: whether any of its data is held
        self._is_finished = False  # the whole day has been explained, so no further rule is tried
        self._has_warning = False  # about the fleet as a whole

    def run(self) -> FleetNotes:
        for rule in RULES:
            if not self._is_finished and not (rule.is_last_resort and self._has_warning):
                self._apply(rule)
        notes = self._notes
        if self._is_held.mean() < HELD_SHARE_THAT_FAILS_A_DAY:
            notes.reference_days = [*notes.reference_days, notes.seen_on][-MOST_REFERENCE_DAYS:]
            notes.held_devices = self.context.totals["id"][self._is_held].tolist()
        return notes

    def _apply(self, rule: Rule) -> None:
        """Take one rule's measurement, and note what follows from it for the later rules and the later days."""
        context, fleet = self.context, self.context.fleet
        may_run = context.is_over or rule.runs_on_unfinished_days
        anomaly = rule.detect(context) if may_run else None
        if hold := self._notes.open_holds.pop(rule.name, None):
            anomaly = self._continue(rule, hold, anomaly)
        if anomaly is None:
            if may_run:
                self._note_devices(rule, None)
            return
        is_affected = np.ones(len(fleet.rows), bool) if anomaly.devices is None else anomaly.devices
        is_failing = is_affected & rule.bound_for(anomaly).fails(anomaly.value, context.thresholds)
        is_error = anomaly.is_proven and bool(is_failing.any())
        is_held = is_failing & ~self._is_waived(rule) if is_error else np.zeros(len(fleet.rows), bool)
        is_waived = is_error and not is_held.any()
        if may_run:  # a waiver ends the holds on single devices, so their notes are dropped
            self._note_devices(rule, None if is_waived else anomaly.device_notes)
        self.measurements.append(Measurement(fleet.day, fleet.key, fleet.rows, rule, anomaly, is_held))
        self._is_held |= is_held
        if is_error:
            self._hide_from_later_rules(anomaly, is_failing)
            self._note_hold(rule, anomaly, is_waived)
        elif is_failing.any() and anomaly.devices is None:
            self._has_warning = True
        if is_failing.any() and anomaly.ends_reference:
            self._restart_reference()

    def _continue(self, rule: Rule, hold: OpenHold, found: Anomaly | None) -> Anomaly | None:
        """Today's anomaly under a hold that the rule opened earlier: the same fault, a new one, or none."""
        assert rule.recheck
        if found and found.is_proven:
            has_other_cause = found.cause and hold.cause and found.cause != hold.cause
            return found if has_other_cause else Anomaly.continuing(hold, days_without_evidence=0)
        state = rule.recheck(self.context, hold)
        if state is FaultState.PERSISTS:
            return Anomaly.continuing(hold, days_without_evidence=0)
        if state is FaultState.UNKNOWN and hold.days_without_evidence < MOST_DAYS_WITHOUT_EVIDENCE:
            return Anomaly.continuing(hold, hold.days_without_evidence + 1)
        return found

    def _hide_from_later_rules(self, error: Anomaly, is_failing: Array) -> None:
        """Hide the devices or the hours that are proven wrong. An error about the whole day ends the evaluation."""
        if error.devices is not None:
            self.context = self.context.without(devices=is_failing)
            self._is_finished = self.context.is_device_hidden.mean() >= HELD_SHARE_THAT_FAILS_A_DAY
        elif error.slots is not None:
            self.context = self.context.without(slots=error.slots)
        else:
            self._is_finished = True

    def _note_hold(self, rule: Rule, error: Anomaly, is_waived: bool) -> None:
        """An error about the fleet's whole day stays open for the next day, unless it is waived."""
        if error.devices is not None or error.slots is not None:
            return
        if is_waived and rule.check in _CHECKS_OF_A_NEW_NORM:
            self._restart_reference()
            self._notes.waived_checks = sorted({*self._notes.waived_checks, rule.check})
        elif rule.recheck and not is_waived:
            self._notes.open_holds[rule.name] = error.as_open_hold()

    def _restart_reference(self) -> None:
        """Today is the norm from now on, and the earlier days are not."""
        self._notes.reference_days, self._notes.open_holds, self._is_finished = [], {}, True

    def _note_devices(self, rule: Rule, notes: Array | None) -> None:
        """Replace the rule's notes on the devices that reported today, and keep its notes on the others."""
        ids, noted = self.context.totals["id"], self._notes.device_notes.pop(rule.name, {})
        if noted:
            absent = np.setdiff1d(np.array(list(noted), np.uint64), ids)
            noted = {device: noted[device] for device in absent.tolist()}
        if notes is not None:
            has_note = ~np.isnan(notes)
            noted |= dict(zip(ids[has_note].tolist(), notes[has_note].tolist(), strict=True))
        if noted:
            self._notes.device_notes[rule.name] = noted

    def _is_waived(self, rule: Rule) -> Array:
        """For each device, True if a waiver covers the rule's check for that device's source."""
        fleet, sources = self.context.fleet, self.context.column("source")
        waived_sources = [
            source
            for source in set(sources.tolist())
            for waiver in self.context.today.program.waivers
            if waiver.covers(rule.check, fleet.key.manufacturer, source, fleet.day)
        ]
        return np.isin(sources, waived_sources)
