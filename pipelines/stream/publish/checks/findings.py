"""Tell subscribers when a finding appears and when it clears. The checkpoint has the findings that stand."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from datetime import date

from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.gate import Judgement
from quarterhour.pipelines.stream.output_topics import FINDINGS_TOPIC, OutgoingMessage
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.program.model import Program

log = logging.getLogger("quarterhour.stream")

DAYS_REMEMBERED = 7  # the checkpoint keeps the findings and the open holds of this many days


def record_judgement(
    checkpoint: Checkpoint, day: date, judgement: Judgement | None, program: Program
) -> list[OutgoingMessage]:
    """Replace a day's findings and open holds in the checkpoint, and return the messages about the changes.

    `judgement` is None for a day that has no intervals left, which clears the day's findings.
    """
    findings = to_findings(judgement.verdicts if judgement else [], program.suites)
    previous = [finding for finding in checkpoint.findings if finding.first_day == day]
    messages = report_changes(previous, findings)
    of_other_days = [finding for finding in checkpoint.findings if finding.first_day != day]
    recent_days = sorted({finding.first_day for finding in of_other_days})[-DAYS_REMEMBERED:]
    checkpoint.findings = [*(finding for finding in of_other_days if finding.first_day in recent_days), *findings]
    if judgement:
        holds_by_fleet = {fleet: notes.open_holds for fleet, notes in judgement.notes.fleets.items()}
        holds_by_day = checkpoint.open_holds | {day: holds_by_fleet}
        checkpoint.open_holds = dict(sorted(holds_by_day.items())[-DAYS_REMEMBERED:])
    return messages


def report_changes(before: Sequence[Finding], after: Sequence[Finding]) -> list[OutgoingMessage]:
    """Log each finding that has cleared and each that is new, and return a message for each."""
    subjects_before = {finding.subject for finding in before}
    subjects_after = {finding.subject for finding in after}
    return [
        *(_report("cleared", finding) for finding in before if finding.subject not in subjects_after),
        *(_report("new", finding) for finding in after if finding.subject not in subjects_before),
    ]


def _report(status: str, finding: Finding) -> OutgoingMessage:
    log.info("%s %s %s: %s", status.capitalize(), finding.severity, finding.check, finding.message)
    return FINDINGS_TOPIC, json.dumps({"status": status} | finding.model_dump(mode="json")).encode()
