"""Write a report's files. In the store, each run gets a folder under `reports/runs/`, and `latest.*` are its copies.

Whoever writes into the store must hold the store's `state` lock.
"""

from __future__ import annotations

import json
import shutil
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from quarterhour.expectations.season import Season
from quarterhour.reports.content.build import build_report
from quarterhour.reports.content.model import Report
from quarterhour.reports.pages.render import render_report
from quarterhour.reports.workbook import write_findings_workbook
from quarterhour.schemas.clock import SECOND
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import atomic_write, unique_name
from quarterhour.store.layout import Store
from quarterhour.store.report_history import ReportHistory
from quarterhour.store.state.manifest import Manifest
from quarterhour.store.state.tables import read_table, write_table

_FINDINGS_FILE = "findings.arrow"  # in the store's state. Unlike `latest.json`, it has each finding's device ids


def publish_report(
    store: Store,
    manifest: Manifest,
    season: Season,
    findings: Sequence[Finding],
    history: ReportHistory,
    gx_results: Sequence[object],
) -> None:
    """End a backfill: save its findings, write its report as the store's latest, and mark `history` as reported.

    `gx_results` has Great Expectations' result for each suite that was run. They are kept as JSON in the run's folder.
    """
    write_table(store.state / _FINDINGS_FILE, Finding.to_table(findings))
    write_as_latest(store, build_report(store, manifest, season, findings, history), season.program, gx_results)
    history.is_reported = True
    history.save(store)


def read_saved_findings(store: Store, program: Program) -> list[Finding]:
    """Read the last backfill's findings, with their device ids. Raises `QuarterhourError` if none has finished."""
    path = store.state / _FINDINGS_FILE
    if not path.exists():
        raise QuarterhourError(
            "no backfill has finished yet", f"Run first: quarterhour backfill {program.file}", store.root
        )
    return Finding.from_table(read_table(path))


def rebuild_report(store: Store, program: Program, reference: Reference) -> Report:
    """Build a report from what the last backfill saved. No check is run again, and nothing is written."""
    manifest = Manifest.load(store)
    findings = read_saved_findings(store, program)
    season = Season.of_store(program, reference, store, manifest, int(time.time() * SECOND))
    return build_report(store, manifest, season, findings, ReportHistory.load(store))


def write_as_latest(store: Store, report: Report, program: Program, gx_results: Sequence[object] | None = None) -> None:
    """Write a run's folder, and replace `latest.*` with its files. Each appears only when it is complete."""
    folder = store.work / unique_name()
    write_whole_report(report, program, folder)
    if gx_results is not None:
        (folder / "gx-results.json").write_text(json.dumps(gx_results, default=str), encoding="utf-8")
    for suffix in ("xlsx", "html", "json"):
        with atomic_write(store.reports / f"latest.{suffix}", store.work) as temporary:
            shutil.copyfile(folder / f"report.{suffix}", temporary)
    runs = store.reports / "runs"
    runs.mkdir(exist_ok=True)
    folder.rename(runs / f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}")


def write_whole_report(report: Report, program: Program, folder: Path) -> Path:
    """Write the administrator's page, workbook and JSON into a folder. Returns the page's path."""
    page = _write_page_and_workbook("report.html", report, program, folder)
    (folder / "report.json").write_text(report.model_dump_json(indent=1) + "\n", encoding="utf-8")
    return page


def write_manufacturer_report(report: Report, program: Program, folder: Path) -> Path:
    """Write the page and the workbook of a report from `narrow_to_manufacturer`. Returns the page's path.

    No JSON is written, since it would show the other manufacturers' data.
    """
    return _write_page_and_workbook("manufacturer.html", report, program, folder)


def _write_page_and_workbook(template: str, report: Report, program: Program, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    write_findings_workbook(report, () if report.anonymized else program.suites, folder / "report.xlsx")
    page = folder / "report.html"
    page.write_text(render_report(template, report, program), encoding="utf-8")
    return page
