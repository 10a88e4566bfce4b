"""The last report that was mailed, and which findings are new, ongoing or resolved since then."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel

from quarterhour.reports.content.model import Report, ReportedFinding
from quarterhour.schemas.findings import Finding
from quarterhour.store.disk import write_text
from quarterhour.store.layout import Store

_FILE_NAME = "last-sent.json"


class SentReport(BaseModel):
    """What the store remembers of the last report that was mailed."""

    at: datetime  # when that report was made
    usability: str
    findings: list[ReportedFinding]
    is_warehouse_behind: bool = False

    @classmethod
    def of(cls, report: Report) -> SentReport:
        return cls(
            at=report.generated_at,
            usability=report.usability,
            findings=report.findings,
            is_warehouse_behind=bool(report.warehouse_failure),
        )

    @classmethod
    def load(cls, store: Store) -> SentReport | None:
        """Returns None if no report has been mailed."""
        path = store.root / _FILE_NAME
        return cls.model_validate_json(path.read_bytes()) if path.exists() else None

    def save(self, store: Store) -> None:
        write_text(store.root / _FILE_NAME, self.model_dump_json())


def compare_with_sent(
    findings: Sequence[Finding], last_sent: SentReport | None
) -> tuple[list[ReportedFinding], list[ReportedFinding]]:
    """Returns the current findings, each marked as new or ongoing, and the mailed findings that are resolved.

    For example, zeros from Aug 10 to 12 are ongoing if the last mail told of that fleet's zeros on Aug 10. If it told
    of zeros on Aug 3 instead, they are new.
    """
    mailed = last_sent.findings if last_sent else []
    positions_by_subject = defaultdict(list)
    for position, mailed_finding in enumerate(mailed):
        positions_by_subject[mailed_finding.subject].append(position)

    current, unresolved_positions = [], set()
    for finding in findings:
        same_subject = positions_by_subject[finding.subject]
        continued = [position for position in same_subject if _continues(finding, mailed[position])]
        unresolved_positions.update(continued)
        current.append(ReportedFinding(**dict(finding), status="ongoing" if continued else "new"))
    resolved = [
        finding.model_copy(update={"status": "resolved"})
        for position, finding in enumerate(mailed)
        if position not in unresolved_positions
    ]
    return current, resolved


def has_news(report: Report, last_sent: SentReport | None) -> bool:
    """True if the report says something that the last mail did not. With `when = "change"`, only then is it sent."""
    return (
        last_sent is None
        or last_sent.usability != report.usability
        or last_sent.is_warehouse_behind != bool(report.warehouse_failure)
        or bool(report.revised_days)
        or bool(report.resolved)
        or any(finding.status == "new" for finding in report.findings)
    )


def _continues(finding: Finding, mailed: Finding) -> bool:
    """True if two findings with one subject are the same failure: they are about a file, or they share a day."""
    shares_a_day = finding.first_day <= mailed.last_day and mailed.first_day <= finding.last_day
    return bool(finding.file) or shares_a_day
