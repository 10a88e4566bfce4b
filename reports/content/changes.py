"""What is new, ongoing and resolved since the last report that was sent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel

from quarterhour.reports.content.model import Report, ReportedFinding
from quarterhour.schemas.findings import Finding
from quarterhour.store.disk import write_text
from quarterhour.store.layout import Store


class Sent(BaseModel):
    at: datetime
    usability: str
    findings: list[ReportedFinding]
    is_warehouse_behind: bool = False

    @classmethod
    def load(cls, store: Store) -> Sent | None:
        path = store.root / "last-sent.json"
        return cls.model_validate_json(path.read_bytes()) if path.exists() else None

    @classmethod
    def record(cls, store: Store, report: Report) -> None:
        sent = cls(
            at=report.generated_at,
            usability=report.usability,
            findings=report.findings,
            is_warehouse_behind=bool(report.warehouse_failure),
        )
        write_text(store.root / "last-sent.json", sent.model_dump_json())


def compare(findings: Sequence[Finding], sent: Sent | None) -> tuple[list[ReportedFinding], list[ReportedFinding]]:
    """The findings with their status, and those that are gone. Ongoing ones share a subject and a day with one sent."""
    told = defaultdict(list)
    for earlier in sent.findings if sent else []:
        told[earlier.subject].append(earlier)
    current, surviving = [], set()
    for finding in findings:
        same = [id(earlier) for earlier in told[finding.subject] if finding.file or _overlap(finding, earlier)]
        surviving.update(same)
        current.append(ReportedFinding(**dict(finding), status="ongoing" if same else "new"))
    gone = [earlier for earlier in (sent.findings if sent else []) if id(earlier) not in surviving]
    return current, [earlier.model_copy(update={"status": "resolved"}) for earlier in gone]


def has_changed(report: Report, sent: Sent | None) -> bool:
    is_different = sent is None or sent.usability != report.usability
    is_different |= bool(sent and sent.is_warehouse_behind) != bool(report.warehouse_failure)
    is_different |= any(change.kind != "completed" for change in report.changes)
    return is_different or bool(report.resolved) or any(finding.status == "new" for finding in report.findings)


def _overlap(one: Finding, other: Finding) -> bool:
    return one.first_day <= other.last_day and other.first_day <= one.last_day
