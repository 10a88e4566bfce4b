"""Put the planned days through the gate, and then the season as a whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa

from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.gate import Judgement, judge_days
from quarterhour.expectations.history.past import stored_past
from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.judge import judge_season
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.backfill.plan.days import Plan
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.day_folder import DayFolder
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.findings import Finding, Verdict
from quarterhour.store.report_history import ReportHistory, Snapshot
from quarterhour.store.state.days import DayTable

PROFILE_ROWS = 250_000  # days are judged in batches of about this many profile rows, which bounds the memory


def check_days(run: Run, plan: Plan, reference: Reference, validator: Validator) -> None:
    """Judge the days in `plan.to_judge`. Their verdicts are saved beside their profiles, and fill `plan.holds`."""
    folders = {
        day: folder for day, folder in run.manifest.summary_folders(run.store).items() if day not in plan.to_remove
    }
    folders |= {day: DayFolder.of(run.store, day).summaries for day in plan.to_convert}
    past = stored_past(run.program.timezone, folders)
    past.add_saved(folders.keys() - plan.to_judge.keys())
    days_done, day_count = 0, len(plan.to_judge)
    for profiles in profiles_in_batches({day: folders[day] for day in plan.to_judge if day in folders}):
        pa.default_memory_pool().release_unused()  # what the workers have freed is in pieces too small for the gate
        for day, judgement in judge_days(
            profiles, run.program, plan.context.roster, reference.events, past, validator
        ).items():
            # A converted day's folder is synced to the disk later, when it is published.
            _save_judgement(judgement, folders[day], durable=day not in plan.to_convert)
            plan.holds[day] = judgement.holds
        days_done += len(profiles)
        profiles.clear()  # frees this batch before the next is read
        run.log.progress("Checking", min(days_done, day_count - 1), day_count)
    if day_count:
        run.log.progress("Checking", day_count, day_count)


def check_season(
    run: Run, reference: Reference, history: ReportHistory, validator: Validator
) -> tuple[Season, list[Finding]]:
    """Run the checks that look at the whole store, and merge their verdicts and every day's into findings."""
    season = Season.of_store(run.program, reference, run.store, run.manifest, run.now)
    history.shown = Snapshot.of(run.store, run.manifest)
    history.shown.latest = max(season.days, default=date.max)
    saved_tables = (DayTable.VERDICTS.read(folder) for folder in run.manifest.summary_folders(run.store).values())
    day_verdicts = [verdict for table in saved_tables for verdict in Verdict.from_table(table)]
    return season, to_findings(judge_season(season, day_verdicts, history.changes(), validator), run.program.suites)


def profiles_in_batches(folders: Mapping[date, Path]) -> Iterator[dict[date, pa.Table]]:
    """Read the profiles in the days' summary folders, in order, about `PROFILE_ROWS` rows at a time."""
    profiles: dict[date, pa.Table] = {}
    for day, folder in folders.items():
        if DayTable.DEVICE_PROFILES.exists(folder):
            profiles[day] = DayTable.DEVICE_PROFILES.read(folder)
        if sum(profile.num_rows for profile in profiles.values()) >= PROFILE_ROWS:
            yield profiles
            profiles = {}
    if profiles:
        yield profiles


def _save_judgement(judgement: Judgement, folder: Path, durable: bool) -> None:
    tables = {
        DayTable.VERDICTS: Verdict.to_table(judgement.verdicts),
        DayTable.MANUFACTURERS: judgement.manufacturers,
        DayTable.USABLE: judgement.usable,
        DayTable.FLEET_NOTES: pa.table({"notes": [judgement.notes.model_dump_json(exclude_defaults=True)]}),
    }
    for kind, table in tables.items():
        kind.write(folder, table, durable=durable)
