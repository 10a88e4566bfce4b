"""The backfill, step by step. `workers/transforms.py` has the Beam transform of each step that runs on workers."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.backfill.check import check_days, check_season
from quarterhour.pipelines.backfill.inventory import Inventory
from quarterhour.pipelines.backfill.plan.days import Plan, plan_days, plan_days_with_changed_holds
from quarterhour.pipelines.backfill.publish import publish_days
from quarterhour.pipelines.backfill.read import stage_inputs
from quarterhour.pipelines.backfill.run import Run, Summary
from quarterhour.pipelines.backfill.workers.runner import Workers
from quarterhour.reports.publish import publish_report
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity
from quarterhour.store.report_history import ReportHistory
from quarterhour.store.state.manifest import FileEntry

# An error of these checks counts in the summary of a run that did any work, whichever days the run computed.
ONGOING_CHECKS = (CheckName.STALE_SOURCE, CheckName.FETCH_FAILED, CheckName.DAMAGED_ARCHIVE, CheckName.BAD_ENROLLMENT)


def backfill(run: Run, inventory: Inventory) -> Summary:
    """Read the inputs that have changed, then convert, check and publish the days that they touch, and report."""
    program, store, manifest = run.program, run.store, run.manifest
    validate_sources(program)
    reference = read_reference(program, run.log.warn)
    history = ReportHistory.before_run(store, manifest, waits_for_mail=program.email is not None)
    with store.lock("writer", wait=True):
        manifest.sweep(store)
    workers, validator = Workers(run), Validator()

    files_read = stage_inputs(run, inventory.inputs, reference, workers)
    plan = plan_days(run, reference)
    workers.convert(plan.partitions, plan.context)
    workers.wait_for_imports()
    check_days(run, plan, reference, validator)
    workers.convert(plan_days_with_changed_holds(run, plan), plan.context)
    workers.hold({day: holds for day, holds in plan.holds.items() if holds and day in plan.to_convert})
    with store.lock("writer", wait=True):
        publish_days(run, plan)
    season, findings = check_season(run, reference, history, validator)
    publish_report(store, manifest, season, findings, history, validator.results)

    summary = _summarize(run, plan, files_read, season.days, findings)
    manifest.reported_days = (season.days[0], season.days[-1]) if season.days else None
    manifest.checked_at = run.now
    manifest.inputs_digest = inventory.digest() if plan.is_complete else ""
    manifest.save(store)
    return summary


def _summarize(
    run: Run, plan: Plan, files_read: Sequence[FileEntry], season_days: Sequence[date], findings: Sequence[Finding]
) -> Summary:
    # A day without any data counts as computed in the first run whose report covers that day.
    first_reported, last_reported = run.manifest.reported_days or (date.max, date.min)
    new_days = (day for day in season_days if not first_reported <= day <= last_reported and run.options.includes(day))
    computed_days = {*plan.to_convert, *plan.to_remove, *new_days}
    labels_read = {file.label for file in files_read}

    def concerns_this_run(finding: Finding) -> bool:
        is_on_a_computed_day = any(finding.first_day <= day <= finding.last_day for day in computed_days)
        return is_on_a_computed_day or finding.file in labels_read or finding.check in ONGOING_CHECKS

    published_days = [run.manifest.days[day] for day in plan.to_convert]
    return Summary(
        files=len(files_read),
        rows=sum(file.read for file in files_read),
        rejected=sum(file.rejected for file in files_read),
        days=sum(entry.passed + entry.held > 0 for entry in published_days),
        passed=sum(entry.passed for entry in published_days),
        held=sum(entry.held for entry in published_days),
        has_error=any(finding.severity is Severity.ERROR and concerns_this_run(finding) for finding in findings),
    )
