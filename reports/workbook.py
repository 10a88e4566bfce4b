"""The workbook beside a report: its findings, and the devices of each."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from quarterhour.reports.content.model import Report
from quarterhour.reports.content.topics import to_entries
from quarterhour.reports.spreadsheets import add_sheets, workbook
from quarterhour.schemas.program.gate import Suite

_FINDINGS = {
    "finding": 8,
    "status": 9,
    "severity": 9,
    "check": 24,
    "manufacturer": 18,
    "source": 16,
    "first_day": 12,
    "last_day": 12,
    "devices": 9,
    "intervals_held": 14,
    "message": 110,
    "action": 80,
}
_DEVICES = {"finding": 8, "check": 24, "manufacturer": 18, "dates": 36, "device_id": 30}


def write_workbook(report: Report, suites: Sequence[Suite], path: Path) -> None:
    entries = list(enumerate(to_entries(report.findings, suites), start=1))
    findings = (
        [n, entry.status, *(getattr(entry.finding, name) for name in list(_FINDINGS)[2:])] for n, entry in entries
    )
    devices = (
        (n, entry.finding.check, entry.finding.manufacturer, entry.dates, device_id)
        for n, entry in entries
        for device_id in entry.finding.device_ids.to_pylist()
    )
    with workbook(path) as book:
        add_sheets(book, "Findings", list(_FINDINGS), findings, list(_FINDINGS.values()))
        if not report.anonymized:
            add_sheets(book, "Devices", list(_DEVICES), devices, list(_DEVICES.values()))
