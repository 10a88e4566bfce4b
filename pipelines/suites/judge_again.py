"""Repeat the last backfill's checks from the stored profiles, and make sure that they come out as they did then."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from pathlib import Path

from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.gate import judge_days
from quarterhour.expectations.history.past import stored_past
from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.judge import judge_season
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.backfill.check import profiles_in_batches
from quarterhour.pipelines.backfill.run import Options
from quarterhour.reports.publish import read_saved_findings
from quarterhour.schemas.arrays import to_numpy
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding, Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.selection import Selection
from quarterhour.schemas.vocabulary import CheckName
from quarterhour.store.layout import Store
from quarterhour.store.report_history import ReportHistory
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import Manifest

MOST_DEVICE_DAYS = 2_000_000  # Great Expectations reads a table into memory whole


def judge_again(program: Program, reference: Reference, store: Store, days: Selection, validator: Validator) -> None:
    """Judge the selected days and the whole season once more, so that `validator` is given all of their tables.

    The other days keep their saved verdicts. Raises `QuarterhourError` if the findings differ from the last report's.
    """
    reported_findings, manifest = read_saved_findings(store, program), Manifest.load(store)
    if manifest.checked_at is None:
        raise _out_of_date(program)
    folders, day_range = manifest.summary_folders(store), Options(first_day=days.first_day, last_day=days.last_day)
    chosen = {day: folder for day, folder in folders.items() if day_range.includes(day)}
    _refuse_too_many_device_days(chosen.values())

    season = Season.of_store(program, reference, store, manifest, manifest.checked_at)
    past = stored_past(program.timezone, folders)
    past.add_saved(folders.keys() - chosen.keys())
    verdicts_by_day: dict[date, list[Verdict]] = {
        day: Verdict.from_table(DayTable.VERDICTS.read(folder)) for day, folder in folders.items() if day not in chosen
    }
    for profiles in profiles_in_batches(chosen):
        judgements = judge_days(profiles, program, season.roster, reference.events, past, validator)
        verdicts_by_day |= {day: judgement.verdicts for day, judgement in judgements.items()}

    history = ReportHistory.load(store)
    day_verdicts = [verdict for day in sorted(verdicts_by_day) for verdict in verdicts_by_day[day]]
    verdicts = judge_season(season, day_verdicts, history.changes() if history else [], validator)
    if _what_failed(to_findings(verdicts, program.suites)) != _what_failed(reported_findings):
        raise _out_of_date(program)


def _refuse_too_many_device_days(day_folders: Iterable[Path]) -> None:
    summaries = (DayTable.MANUFACTURERS.read(folder, ["devices"]) for folder in day_folders)
    device_days = sum(int(to_numpy(summary["devices"]).sum()) for summary in summaries)
    if device_days > MOST_DEVICE_DAYS:
        cause = f"these days have {device_days:,} device-days, and the limit is {MOST_DEVICE_DAYS:,}"
        raise QuarterhourError(cause, "Choose fewer days with --from and --to.")


def _what_failed(findings: Iterable[Finding]) -> list[object]:
    """Each finding without its words. `history_removed` is left out, as it is forgotten once it has been mailed."""
    compared_fields = {"first_day", "last_day", "amount", "intervals_held"}
    return [
        (finding.subject, finding.model_dump(include=compared_fields), finding.device_ids.to_pylist())
        for finding in findings
        if finding.check != CheckName.HISTORY_REMOVED
    ]


def _out_of_date(program: Program) -> QuarterhourError:
    cause = "the settings, the tables or the release have changed since the last backfill, so the checks would differ"
    return QuarterhourError(cause, f"Run first: quarterhour backfill {program.file}")
