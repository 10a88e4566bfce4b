"""Put the planned days through the gate, and then the season as a whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa

from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.gate import judge_days
from quarterhour.expectations.history.past import stored_past
from quarterhour.expectations.profiles.season import judge_season
from quarterhour.expectations.season import Season
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.backfill.convert import DayFolder
from quarterhour.pipelines.backfill.plan import Plan
from quarterhour.pipelines.backfill.run import Run
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.findings import Finding, Verdict
from quarterhour.store.history import History, Snapshot
from quarterhour.store.state.days import DayTable

PROFILE_ROWS = 250_000  # judged in one go


def check_days(run: Run, plan: Plan, reference: Reference, validator: Validator) -> None:
    """Save each day's verdicts beside its profile, and note in the plan those that hold something."""
    folders = {day: folder for day, folder in run.manifest.folders(run.store).items() if day not in plan.to_remove}
    folders |= {day: DayFolder.of(run.store, day).summaries for day in plan.to_convert}
    past, done = stored_past(run.program.timezone, folders), 0
    past.add_saved(folders.keys() - plan.to_judge.keys())
    for profiles in profiles_in_batches({day: folders[day] for day in plan.to_judge if day in folders}):
        pa.default_memory_pool().release_unused()  # what the workers have freed is in pieces too small for the gate
        for day, judgement in judge_days(
            profiles, run.program, plan.context.roster, reference.events, past, validator
        ).items():
            tables = {
                DayTable.VERDICTS: Verdict.to_table(judgement.verdicts),
                DayTable.MANUFACTURERS: judgement.manufacturers,
                DayTable.USABLE: judgement.usable,
                DayTable.FLEET_NOTES: pa.table({"notes": [judgement.notes.model_dump_json(exclude_defaults=True)]}),
            }
            for kind, table in tables.items():
                kind.write(folders[day], table, durable=day not in plan.to_convert)
            plan.holds[day] = judgement.holds
        done += len(profiles)
        profiles.clear()  # before the next are read
        run.log.progress("Checking", min(done, len(plan.to_judge) - 1), len(plan.to_judge))
    if plan.to_judge:
        run.log.progress("Checking", len(plan.to_judge), len(plan.to_judge))


def check_season(
    run: Run, reference: Reference, history: History, validator: Validator
) -> tuple[Season, list[Finding]]:
    season = Season.of_store(run.program, reference, run.store, run.manifest, run.now)
    history.shown = Snapshot.of(run.store, run.manifest)
    history.shown.latest = max(season.days, default=date.max)
    saved = (DayTable.VERDICTS.read(folder) for folder in run.manifest.folders(run.store).values())
    verdicts = [verdict for table in saved for verdict in Verdict.from_table(table)]
    return season, to_findings(judge_season(season, verdicts, history.changes(), validator), run.program.suites)


def profiles_in_batches(folders: Mapping[date, Path]) -> Iterator[dict[date, pa.Table]]:
    """The days' profiles in order, about `PROFILE_ROWS` rows at a time."""
    profiles: dict[date, pa.Table] = {}
    for day, folder in folders.items():
        if DayTable.DEVICES.exists(folder):
            profiles[day] = DayTable.DEVICES.read(folder)
        if sum(profile.num_rows for profile in profiles.values()) >= PROFILE_ROWS:
            yield profiles
            profiles = {}
    if profiles:
        yield profiles
