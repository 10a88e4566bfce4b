"""The workbook that goes with a report. One sheet lists the findings, and another the devices of each finding."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from quarterhour.reports.content.model import Report
from quarterhour.reports.content.topics import merge_into_entries
from quarterhour.reports.table_writers import add_sheets, create_workbook
from quarterhour.schemas.program.gate import Suite

# Each column's heading, and its width in characters.
_FINDING_FIELDS = {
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
_FINDING_COLUMNS = {"finding": 8, "status": 9, **_FINDING_FIELDS}
_DEVICE_COLUMNS = {"finding": 8, "check": 24, "manufacturer": 18, "dates": 36, "device_id": 30}


def write_findings_workbook(report: Report, suites: Sequence[Suite], path: Path) -> None:
    """The column `finding` has a number that joins the two sheets. An anonymous report has no sheet of devices."""
    numbered_entries = list(enumerate(merge_into_entries(report.findings, suites), start=1))
    finding_rows = (
        [number, entry.status, *(getattr(entry.finding, field) for field in _FINDING_FIELDS)]
        for number, entry in numbered_entries
    )
    device_rows = (
        [number, entry.finding.check, entry.finding.manufacturer, entry.dates, device_id]
        for number, entry in numbered_entries
        for device_id in entry.finding.device_ids.to_pylist()
    )
    with create_workbook(path) as workbook:
        add_sheets(workbook, "Findings", list(_FINDING_COLUMNS), finding_rows, list(_FINDING_COLUMNS.values()))
        if not report.anonymized:
            add_sheets(workbook, "Devices", list(_DEVICE_COLUMNS), device_rows, list(_DEVICE_COLUMNS.values()))
