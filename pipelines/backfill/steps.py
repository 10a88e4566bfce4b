"""The backfill, step by step. `workers/transforms.py` has the Beam transform of each step that runs on workers."""

from __future__ import annotations

from datetime import date

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.backfill.check import check_days, check_season
from quarterhour.pipelines.backfill.inventory import Inventory
from quarterhour.pipelines.backfill.plan import plan_again, plan_days
from quarterhour.pipelines.backfill.publish import publish_days
from quarterhour.pipelines.backfill.read import stage_inputs
from quarterhour.pipelines.backfill.run import Run, Summary
from quarterhour.pipelines.backfill.workers.dispatch import Workers
from quarterhour.reports.publish import publish_report
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity
from quarterhour.store.history import History


def backfill(run: Run, inventory: Inventory) -> Summary:
    program, store, manifest = run.program, run.store, run.manifest
    validate_sources(program)
    reference = read_reference(program, run.log.warn)
    history = History.before_run(store, manifest, waits_for_mail=program.email is not None)
    with store.lock("writer", wait=True):
        manifest.sweep(store)
    workers, validator = Workers(run), Validator()

    read = stage_inputs(run, inventory.inputs, reference, workers)
    plan = plan_days(run, reference)
    workers.convert(plan.partitions, plan.context)
    workers.wait_for_imports()
    check_days(run, plan, reference, validator)
    workers.convert(plan_again(run, plan), plan.context)
    workers.hold({day: holds for day, holds in plan.holds.items() if holds and day in plan.to_convert})
    with store.lock("writer", wait=True):
        publish_days(run, plan)
    season, findings = check_season(run, reference, history, validator)
    publish_report(store, manifest, season, findings, history, validator.results)

    # A day without any data counts as computed when the store's span first takes it in.
    first, last = manifest.reported_days or (date.max, date.min)
    new_days = (day for day in season.days if not first <= day <= last and run.options.includes(day))
    computed = {*plan.to_convert, *plan.to_remove, *new_days}
    manifest.reported_days = (season.days[0], season.days[-1]) if season.days else None
    manifest.checked_at = run.now
    manifest.inputs_digest = inventory.digest() if plan.is_complete else ""
    manifest.save(store)
    published = [manifest.days[day] for day in plan.to_convert]
    return Summary(
        files=len(read),
        rows=sum(file.read for file in read),
        rejected=sum(file.rejected for file in read),
        days=sum(entry.passed + entry.held > 0 for entry in published),
        passed=sum(entry.passed for entry in published),
        held=sum(entry.held for entry in published),
        has_error=any(_is_new_error(finding, computed, {file.label for file in read}) for finding in findings),
    )


def _is_new_error(finding: Finding, days: set[date], files: set[str]) -> bool:
    is_on_a_day = any(finding.first_day <= day <= finding.last_day for day in days)
    is_new = is_on_a_day or finding.check in (
        CheckName.STALE_SOURCE,
        CheckName.FETCH_FAILED,
        CheckName.DAMAGED_ARCHIVE,
        CheckName.BAD_ENROLLMENT,
    )
    return finding.severity is Severity.ERROR and (is_new or finding.file in files)
