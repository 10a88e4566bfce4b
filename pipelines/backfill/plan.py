"""Decide which days to compute, and cut each into partitions that fit in memory.

A day has a digest of all that it is made from. It is computed when that differs from the one in the manifest.
"""

from __future__ import annotations

import math
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.breaks import Break, excluded_from
from quarterhour.conversion.convert import Context
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.ratings import STATED, Roster
from quarterhour.expectations.holds import hold_key
from quarterhour.pipelines.backfill.convert import DayFolder, Partition
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.code_version import code_version
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.schemas.arrays import as_one_array, concat_tables
from quarterhour.schemas.clock import DAY, HOUR, QUARTER, day_of, day_window, to_date, to_day_number
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.disk import digest
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.segments import Batch
from quarterhour.store.state.staged import IdRange, Staged
from quarterhour.store.state.tables import write_table

PARTITION_WEIGHT = 700_000  # rows or intervals
_CARRIED_SAMPLE = 256  # devices


@dataclass
class Plan:
    context: Context
    sources: list[SourceDays]
    roster: str  # a digest of the enrollment and the catalogue
    to_convert: dict[date, str] = field(default_factory=dict)  # with each day's digest
    to_judge: dict[date, str] = field(default_factory=dict)  # those, and the days whose verdicts may have changed
    holds: dict[date, list[Verdict]] = field(default_factory=dict)  # of the days that have been judged
    to_remove: list[date] = field(default_factory=list)
    partitions: list[Partition] = field(default_factory=list)
    is_complete: bool = True  # whether --from and --to left nothing out


def plan_days(run: Run, reference: Reference) -> Plan:
    """Also marks the planned days as unfinished in the manifest, so that a run that dies is made good."""
    program, manifest = run.program, run.manifest
    context = context_of(program, reference, manifest.files, run.watermarks, manifest.next_file_id)
    roster = context.roster
    sources = [SourceDays(run, Feed.of(source), context) for source in program.sources]
    plan, judged = Plan(context, sources, _roster_digest(run, reference, roster)), ""
    gate, on_disk = _gate_digest(program), run.store.published()

    with_records = {to_date(day) for source in sources for day in source.days}
    for day in sorted(with_records | manifest.days.keys() | on_disk.keys()):
        present = [source for source in sources if to_day_number(day) in source.days]
        carried = {source.feed.name: source.carried(day) for source in present}
        waivers = [waiver.model_dump() for waiver in program.waivers if waiver.applies_on(day)]
        window = day_window(day, program.timezone)
        outdoors = reference.weather.by_quarter(window, reference.weather.outdoor_f).round(9)
        weather = [
            (name, row.tobytes())
            for name, row in zip(reference.weather.outdoor_f, outdoors, strict=True)
            if not np.isnan(row).all()
        ]
        inputs = digest(gate, waivers, weather, [source.digest(day, carried[source.feed.name]) for source in present])
        entry = manifest.days.get(day)
        is_current = bool(entry and entry.inputs == inputs and entry.published == on_disk.get(day, ""))
        is_current = is_current and not run.options.full and (run.store.days / manifest.days[day].folder).exists()
        events = [
            (event.start, event.end, event.dispatch_group, event.devices)
            for event in reference.events
            if event.start < window.end + DAY and event.end > window.start - DAY  # with pre-cooling and rebound
        ]
        rests_on = digest(judged, inputs, plan.roster, events, day in program.impacts.shutdown_days)
        if entry and is_current and entry.judged == rests_on:
            judged = rests_on
            continue
        if not run.options.includes(day):
            plan.is_complete, judged = False, digest(judged, entry and entry.judged)
            continue
        if not present:
            plan.to_remove.append(day)
        else:
            judged = plan.to_judge[day] = rests_on
            if entry and is_current and (entry.roster == plan.roster or _describes_alike(run, day, roster)):
                entry.judged = ""
                continue
            plan.to_convert[day] = inputs
            plan.partitions += _partitions(run, day, present, carried)
        if entry:
            entry.inputs = ""
    manifest.save(run.store)
    return plan


def plan_again(run: Run, plan: Plan) -> list[Partition]:
    """Add the days on which something else is now held, though their records are the same."""
    partitions: list[Partition] = []
    for day, holds in plan.holds.items():
        if day not in plan.to_convert and hold_key(holds) != (entry := run.manifest.days[day]).holds:
            present = [source for source in plan.sources if to_day_number(day) in source.days]
            partitions += _partitions(run, day, present, {source.feed.name: source.carried(day) for source in present})
            shutil.copytree(run.store.days / entry.folder, DayFolder.of(run.store, day).summaries)
            plan.to_convert[day], entry.inputs = entry.inputs, ""
    if partitions:
        run.manifest.save(run.store)
    return partitions


def cut_ids(batches: Sequence[Batch], carried: Sequence[pa.Table], most: int) -> list[IdRange]:
    """Ranges of device ids of about equal weight."""
    samples = [(batch.sample_id, batch.weight) for batch in batches]
    for records in carried:
        ids = pc.unique(as_one_array(records["device_id"])).cast(pa.string()).sort()
        samples += [
            (one, _CARRIED_SAMPLE * DAY // QUARTER) for one in ids[_CARRIED_SAMPLE::_CARRIED_SAMPLE].to_pylist()
        ]
    total = sum(weight for _, weight in samples)
    share, so_far, cuts = total / max(1, math.ceil(total / most)), 0, [""]
    for device_id, weight in sorted(samples):
        if so_far >= share * len(cuts) and device_id > cuts[-1]:
            cuts.append(device_id)
        so_far += weight
    return [IdRange(low, high) for low, high in zip(cuts, [*cuts[1:], None], strict=True)]


class SourceDays:
    """The days on which one source can have intervals, and what each is made from."""

    def __init__(self, run: Run, feed: Feed, context: Context) -> None:
        self.feed, self._zone, self._horizon = feed, run.program.timezone, context.horizons.get(feed.name, 0)
        self._breaks = [*map(Break, context.outages.get(feed.name, ())), *excluded_from(run.program, feed.name)]
        self.staged = Staged(run.store.staged, feed, run.manifest.segments, context.ranks)
        self._files: dict[int, list[int]] = defaultdict(list)
        for file in sorted((file for file in run.manifest.files if file.source == feed.name), key=lambda file: file.id):
            for day in file.day_numbers:
                self._files[day].append(file.id)
        self.days = set(self._files)
        if self.staged.carries:
            self.days |= feed.days_reached(self.days, to_day_number(day_of(self._horizon, self._zone)))

    def carried(self, day: date) -> list[pa.Table]:
        return [
            table for table in self.staged.carried(to_day_number(day), day_window(day, self._zone)) if table.num_rows
        ]

    def digest(self, day: date, carried: Sequence[pa.Table]) -> str:
        source = self.feed.source
        carried_files = sorted({file for records in carried for file in pc.unique(records["file"]).to_pylist()})
        if self.feed.shape is Shape.ENERGY and self.staged.carries:
            carried_files += [file for step in (-1, 1) for file in self._files.get(to_day_number(day) + step, [])]
        uses_horizon = self.feed.shape is Shape.STATE_CHANGE or (source.topic and source.absent == "zero")
        horizon = min(self._horizon, day_window(day, self._zone).end) if uses_horizon else None
        reach = round(source.max_gap_hours * HOUR) if self.feed.shape is Shape.ENERGY else 0
        settings = source.model_dump(exclude={"files", "fetch", "topic", "max_age_hours", "lag_days"})
        breaks = [
            one for one in self._breaks if self.staged.carries and one.time < day_window(day, self._zone).end + reach
        ]
        return digest(settings, self._files.get(to_day_number(day)), carried_files, horizon, breaks)


def _partitions(
    run: Run, day: date, sources: Sequence[SourceDays], carried: dict[str, list[pa.Table]]
) -> Iterator[Partition]:
    window, folder = day_window(day, run.program.timezone), DayFolder.of(run.store, day)
    folder.path.mkdir()
    batches = {source.feed.name: source.staged.batches(to_day_number(day), window) for source in sources}
    for name, tables in carried.items():
        if tables:
            write_table(folder.carried(name), concat_tables(tables), durable=False)
    beside = {source.feed.name: source.staged.neighbours(to_day_number(day), window) for source in sources}
    every_batch = [batch for of_source in (*batches.values(), *beside.values()) for _, batch in of_source]
    for number, ids in enumerate(
        cut_ids(every_batch, [t for tables in carried.values() for t in tables], PARTITION_WEIGHT)
    ):
        own, nearby = (
            {name: [(segment, b.number) for segment, b in found if ids.meets(b)] for name, found in wanted.items()}
            for wanted in (batches, beside)
        )
        yield Partition(day, number, ids, own, nearby)


def _gate_digest(program: Program) -> str:
    suites = []
    for suite in program.suites:
        try:
            suites.append((suite.model_dump(), program.path(suite.file).read_bytes()))
        except OSError as error:
            raise QuarterhourError(
                f"the suite cannot be read ({error.strerror})", "Check its path.", suite.file
            ) from None
    return digest(code_version(), program.timezone, program.thresholds.model_dump(), suites)


def _roster_digest(run: Run, reference: Reference, roster: Roster) -> str:
    spellings = [
        roster.spell(name)
        for name in (*run.manifest.spellings, *(Feed.of(s).manufacturer or "" for s in run.program.sources))
    ]
    columns = [digest(column.to_pylist()) for column in roster.enrollment.columns if column.null_count < len(column)]
    return digest(columns, [c.null_count for c in roster.enrollment.columns], reference.models, sorted(set(spellings)))


def _describes_alike(run: Run, day: date, roster: Roster) -> bool:
    """Whether the roster still says of a day's devices what it said when the day was converted."""
    folder = run.store.days / run.manifest.days[day].folder
    if not DayTable.DESCRIBED.exists(folder):
        return True
    described = DayTable.DESCRIBED.read(folder)
    for name in pc.unique(described["source"]).to_pylist():
        then = described.filter(pc.equal(described["source"], name))
        if not roster.describe(then.select(STATED), Feed.of(run.program.source(name)), day).equals(then):
            return False
    return True
