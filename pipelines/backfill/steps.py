"""The backfill, step by step. `workers/transforms.py` has the Beam transform of each step that runs on workers."""

from __future__ import annotations

from datetime import date

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.backfill.check import check_days, check_season
from quarterhour.pipelines.backfill.inventory import Inventory
from quarterhour.pipelines.backfill.plan import plan_days
from quarterhour.pipelines.backfill.publish import publish_days, warn_of_losses
from quarterhour.pipelines.backfill.read import stage_inputs
from quarterhour.pipelines.backfill.run import Run, Summary
from quarterhour.pipelines.backfill.workers.dispatch import Workers
from quarterhour.reports.publish import publish_report
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity


def backfill(run: Run, inventory: Inventory) -> Summary:
    program, store, manifest = run.program, run.store, run.manifest
    validate_sources(program)
    reference = read_reference(program, run.voice.warn)
    manifest.sweep(store)
    workers, validator = Workers(run), Validator()

    staged = stage_inputs(run, inventory.inputs, reference, workers)
    roster = Roster(program, reference, manifest.spellings)
    plan = plan_days(run, reference, roster)
    workers.convert(plan.partitions, plan.context)
    workers.wait_for_imports()
    holds = check_days(run, plan, validator)
    workers.hold(holds)
    published = publish_days(run, plan)
    warn_of_losses(run, staged.withdrawn, published)

    season, findings = check_season(run, reference, validator)
    publish_report(store, manifest, season, findings, validator.results)

    # A day without any data counts as computed when the store's span first takes it in.
    first, last = manifest.reported_days or (date.max, date.min)
    computed = {*published, *(day for day in season.days if not first <= day <= last and run.options.includes(day))}
    manifest.reported_days = (season.days[0], season.days[-1]) if season.days else None
    manifest.settled = inventory.digest() if plan.is_complete else ""
    manifest.save(store)
    return Summary(
        files=len(staged.read),
        rows=sum(file.read for file in staged.read),
        rejected=sum(file.rejected for file in staged.read),
        days=sum(change.passed + change.held > 0 for change in published.values()),
        passed=sum(change.passed for change in published.values()),
        held=sum(change.held for change in published.values()),
        has_error=any(_is_new_error(f, computed, {file.label for file in staged.read}) for f in findings),
    )


def _is_new_error(finding: Finding, days: set[date], files: set[str]) -> bool:
    is_on_a_day = any(finding.first_day <= day <= finding.last_day for day in days)
    is_new = is_on_a_day or finding.check == CheckName.STALE_SOURCE
    return finding.severity is Severity.ERROR and (is_new or finding.file in files)
