"""Decide for each day whether to keep it, judge it again, convert it or remove it.

Each day has two digests in the manifest. The digest of its inputs covers what its intervals are made from. The digest
of the gate's inputs adds the enrollment, the events and every earlier day, because the gate compares a day with its
past. So a corrected file for August 10 has that day converted again, and August 11 onwards only judged again.
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto

import pyarrow.compute as pc

from quarterhour.conversion.convert import ConversionContext
from quarterhour.conversion.devices.roster import STATED_COLUMNS, Roster
from quarterhour.conversion.feed import Feed
from quarterhour.expectations.holds import digest_of_holds
from quarterhour.pipelines.backfill.plan.digests import DayDigests
from quarterhour.pipelines.backfill.plan.partitions import prepare_partitions
from quarterhour.pipelines.backfill.plan.sources import SourceDays, SourceOnDay
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.convert import Partition
from quarterhour.pipelines.backfill.workers.day_folder import DayFolder
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.findings import Verdict
from quarterhour.store.disk import digest
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import DayEntry

UNFINISHED = ""  # stands in the manifest for a digest while the day is worked on. No real digest equals it


class DayAction(Enum):
    KEEP = auto()  # nothing that the day rests on has changed
    POSTPONE = auto()  # something has changed, but --from or --to leaves the day to a later run
    REMOVE = auto()  # the day no longer has any records
    JUDGE_AGAIN = auto()  # its intervals stand, and its verdicts may not
    CONVERT = auto()  # its intervals must be computed, and then judged


@dataclass
class Plan:
    """What one run computes."""

    context: ConversionContext
    sources: list[SourceDays]
    roster_digest: str  # of the enrollment and the model catalogue
    to_convert: dict[date, str] = field(default_factory=dict)  # with the digest of each day's inputs
    to_judge: dict[date, str] = field(default_factory=dict)  # with the digest of the gate's inputs
    to_remove: list[date] = field(default_factory=list)
    partitions: list[Partition] = field(default_factory=list)  # the tasks that convert the days
    holds: dict[date, list[Verdict]] = field(default_factory=dict)  # the check step fills this in
    is_complete: bool = True  # False if a day was postponed

    def sources_on(self, day: date) -> list[SourceOnDay]:
        return [source.on(day) for source in self.sources if day in source.days]


def plan_days(run: Run, reference: Reference) -> Plan:
    """Plan the run. The planned days are marked as unfinished in the manifest, so the next run makes good a crash."""
    program, manifest = run.program, run.manifest
    context = context_of(program, reference, manifest.files, run.watermarks, manifest.next_file_id)
    digests, published = DayDigests(run, reference, context.roster), run.store.published_digests()
    plan = Plan(context, [SourceDays(run, Feed.of(source), context) for source in program.sources], digests.roster)

    days_with_records = {day for source in plan.sources for day in source.days}
    digest_of_earlier_days = ""
    for day in sorted(days_with_records | manifest.days.keys() | published.keys()):
        entry, sources = manifest.days.get(day), plan.sources_on(day)
        inputs_digest = digests.of_inputs(day, sources)
        gate_digest = digests.of_gate_inputs(day, inputs_digest, digest_of_earlier_days)
        current_entry = entry if entry and _has_current_files(run, entry, inputs_digest, published.get(day)) else None

        match _choose_action(run, plan, day, current_entry, gate_digest, has_records=bool(sources)):
            case DayAction.KEEP:
                digest_of_earlier_days = gate_digest
            case DayAction.POSTPONE:
                plan.is_complete = False
                # Later days are judged against this day as it is stored, and so again once it has been computed.
                digest_of_earlier_days = digest(digest_of_earlier_days, entry and entry.judged)
            case DayAction.REMOVE:
                plan.to_remove.append(day)
            case DayAction.JUDGE_AGAIN:
                plan.to_judge[day] = digest_of_earlier_days = gate_digest
            case DayAction.CONVERT:
                plan.to_judge[day] = digest_of_earlier_days = gate_digest
                plan.to_convert[day] = inputs_digest
                plan.partitions += prepare_partitions(run, day, sources)
    _mark_unfinished(run, plan)
    return plan


def plan_days_with_changed_holds(run: Run, plan: Plan) -> list[Partition]:
    """Add to the plan the days that were only judged again, and on which other intervals are now held.

    Their files must be written again. Returns the partitions that convert them.
    """
    partitions: list[Partition] = []
    for day, holds in plan.holds.items():
        if day not in plan.to_convert and digest_of_holds(holds) != (entry := run.manifest.days[day]).holds:
            partitions += prepare_partitions(run, day, plan.sources_on(day))
            shutil.copytree(run.store.days / entry.folder, DayFolder.of(run.store, day).summaries)
            plan.to_convert[day] = entry.inputs
    if partitions:
        _mark_unfinished(run, plan)
    return partitions


def _has_current_files(run: Run, entry: DayEntry, inputs_digest: str, published_digest: str | None) -> bool:
    """True if a day was made from its present inputs, and its published files and its summaries' folder are there."""
    is_unchanged = entry.inputs == inputs_digest and entry.published == (published_digest or "")
    return is_unchanged and not run.options.full and (run.store.days / entry.folder).exists()


def _choose_action(
    run: Run, plan: Plan, day: date, current_entry: DayEntry | None, gate_digest: str, has_records: bool
) -> DayAction:
    """`current_entry` is the day's entry in the manifest if its files are current, and otherwise None."""
    if current_entry and current_entry.judged == gate_digest:
        return DayAction.KEEP
    if not run.options.includes(day):
        return DayAction.POSTPONE
    if not has_records:
        return DayAction.REMOVE
    if current_entry and current_entry.roster == plan.roster_digest:
        return DayAction.JUDGE_AGAIN
    if current_entry and _are_devices_unchanged(run, day, current_entry, plan.context.roster):
        return DayAction.JUDGE_AGAIN
    return DayAction.CONVERT


def _are_devices_unchanged(run: Run, day: date, entry: DayEntry, roster: Roster) -> bool:
    """True if an edit of the enrollment or the catalogue has touched none of the devices that reported on the day."""
    folder = run.store.days / entry.folder
    if not DayTable.DEVICE_DETAILS.exists(folder):  # no device had a record on the day
        return True
    devices = DayTable.DEVICE_DETAILS.read(folder)
    for source in pc.unique(devices["source"]).to_pylist():
        as_converted = devices.filter(pc.equal(devices["source"], source))
        as_described_now = roster.describe(
            as_converted.select(STATED_COLUMNS), Feed.of(run.program.source(source)), day
        )
        if not as_described_now.equals(as_converted):
            return False
    return True


def _mark_unfinished(run: Run, plan: Plan) -> None:
    for day, entry in run.manifest.days.items():
        if day in plan.to_convert or day in plan.to_remove:
            entry.inputs = UNFINISHED
        elif day in plan.to_judge:
            entry.judged = UNFINISHED
    run.manifest.save(run.store)
