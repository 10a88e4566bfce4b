"""Write a report into the store: a folder for this run, and `latest.*`. The caller holds the state's lock."""

from __future__ import annotations

import json
import shutil
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from quarterhour.expectations.season import Season
from quarterhour.reports.content.anonymize import anonymize
from quarterhour.reports.content.build import build_report
from quarterhour.reports.content.model import Report
from quarterhour.reports.pages.page import render
from quarterhour.reports.workbook import write_workbook
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import replacing, unique_name
from quarterhour.store.history import History
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest
from quarterhour.store.state.tables import read_table, write_table


def publish_report(
    store: Store,
    manifest: Manifest,
    season: Season,
    findings: Sequence[Finding],
    history: History,
    gx_results: Sequence[object],
) -> None:
    write_table(store.state / "findings.arrow", Finding.to_table(findings))
    _write(store, build_report(store, manifest, season, findings, history), season.program, gx_results)
    history.is_reported = True
    history.save(store)


def saved_findings(store: Store, program: Program) -> list[Finding]:
    if not (store.state / "findings.arrow").exists():
        raise QuarterhourError(
            "no backfill has finished yet", f"Run first: quarterhour backfill {program.file}", store.root
        )
    return Finding.from_table(read_table(store.state / "findings.arrow"))


def current_report(store: Store, program: Program, reference: Reference) -> Report:
    manifest, findings = Manifest.load(store), saved_findings(store, program)
    season = Season.of_store(program, reference, store, manifest, int(time.time() * 1000))
    return build_report(store, manifest, season, findings, History.load(store))


def write_report(report: Report, program: Program, folder: Path, template: str = "report.html") -> Path:
    """Returns the page. Only the whole report has JSON."""
    folder.mkdir(parents=True, exist_ok=True)
    write_workbook(report, () if report.anonymized else program.suites, folder / "report.xlsx")
    (folder / "report.html").write_text(render(template, report, program), encoding="utf-8")
    if template == "report.html":
        (folder / "report.json").write_text(report.model_dump_json(indent=1) + "\n", encoding="utf-8")
    return folder / "report.html"


def publish_again(store: Store, program: Program, reference: Reference, anonymous: bool) -> tuple[Report, Report]:
    """The last backfill's findings against the last report sent: the report, and the report as it was written."""
    report = current_report(store, program, reference)
    shown = anonymize(report, store) if anonymous else report
    _write(store, shown, program, None)
    return report, shown


def _write(store: Store, report: Report, program: Program, gx_results: Sequence[object] | None) -> None:
    folder = store.work / unique_name()
    write_report(report, program, folder)
    if gx_results is not None:
        (folder / "gx-results.json").write_text(json.dumps(gx_results, default=str), encoding="utf-8")
    for suffix in ("xlsx", "html", "json"):
        with replacing(store.reports / f"latest.{suffix}", store.work) as temporary:
            shutil.copyfile(folder / f"report.{suffix}", temporary)
    (store.reports / "runs").mkdir(exist_ok=True)
    folder.rename(store.reports / "runs" / f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}")
