"""Assemble a report from a season's summaries and findings. `sections/` works out each part."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime

from quarterhour.expectations.season import Season
from quarterhour.reports.content.last_sent import SentReport, compare_with_sent
from quarterhour.reports.content.model import Report, ReportedExclusion, ReportedWaiver
from quarterhour.reports.content.sections.assumptions import summarize_assumptions
from quarterhour.reports.content.sections.coverage import count_devices_by_day, summarize_manufacturers, usable_share
from quarterhour.reports.content.sections.headline import write_headline
from quarterhour.reports.content.sections.loads import average_load_shapes, read_hourly_loads
from quarterhour.reports.content.sections.readiness import assess_event_readiness
from quarterhour.reports.content.sections.row_accounts import account_for_files, sum_accounts_by_source
from quarterhour.schemas.findings import Finding
from quarterhour.store.layout import Store
from quarterhour.store.report_history import ReportHistory
from quarterhour.store.state.manifest import Manifest


def build_report(
    store: Store, manifest: Manifest, season: Season, findings: Sequence[Finding], history: ReportHistory | None
) -> Report:
    """Describe the whole store. Without a `history`, the report lists no changes to published days."""
    program = season.program
    day_folders = manifest.summary_folders(store)
    last_sent = SentReport.load(store)
    has_enrollment = bool(season.grid.enrolled.any())
    days = count_devices_by_day(season, has_enrollment)
    current_findings, resolved_findings = compare_with_sent(findings, last_sent)
    loads = read_hourly_loads(day_folders)
    file_accounts = account_for_files(store, manifest)
    headline = write_headline(season, findings)
    return Report(
        program=program.name,
        generated_at=datetime.now(UTC).replace(microsecond=0),
        last_sent=last_sent.at if last_sent else None,
        usability=headline.usability,
        verdict=headline.sentence,
        has_enrollment=has_enrollment,
        usable_share_latest=usable_share(days[-1:], has_enrollment),
        usable_share_season=usable_share(days, has_enrollment),
        intervals_passed=sum(entry.passed for entry in manifest.days.values()),
        intervals_held=sum(entry.held for entry in manifest.days.values()),
        findings=current_findings,
        resolved=resolved_findings,
        manufacturers=summarize_manufacturers(season, findings),
        days=days,
        load_shapes=average_load_shapes(loads, season.event_days),
        events=assess_event_readiness(season, day_folders),
        assumptions=summarize_assumptions(loads, season),
        waivers=[ReportedWaiver(**waiver.model_dump()) for waiver in program.waivers],
        sources=sum_accounts_by_source(file_accounts, [source.name for source in program.sources]),
        files=file_accounts,
        exclusions=[ReportedExclusion(**exclusion.model_dump()) for exclusion in program.exclusions],
        changes=history.changes() if history else [],
        warehouse_failure=manifest.load_failure or None,
    )
