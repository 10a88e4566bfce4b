"""Merge verdicts into findings, and put the findings into words.

A verdict is one failed check, usually for one source on one day. A finding is what people are told: the verdicts of
consecutive days that are about the same thing, with a title, a message and an action.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.expectations.checks.declaration import Check
from quarterhour.expectations.checks.registry import CHECKS, suite_check
from quarterhour.schemas.findings import EventAtRisk, Finding, Verdict
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.vocabulary import DeviceType, count_in_words

MOST_EVENTS_NAMED = 3  # a message lists the dates of this many events at risk, and only counts a larger number

# The fields that are equal in all parts of a finding.
_SHARED_FIELDS = {
    "check",
    "severity",
    "manufacturer",
    "source",
    "device_type",
    "file",
    "waiver",
    "waived_severity",
    "cause",
}
# A text that opens with one of these stand-ins for a name gets a capital letter. A real name keeps its own spelling.
_STAND_INS_FOR_NAMES = ("source ", "an unnamed ", "a file ")


def to_findings(verdicts: Iterable[Verdict], suites: Sequence[Suite]) -> list[Finding]:
    """Merge the verdicts that have the same subject, the same cause and consecutive days.

    Errors come first, and each severity is in the order of the checks' registry. `suites` are the program's own
    suites, which give the words for their findings.
    """
    findings = [merge_into_finding(run, suites) for run in _consecutive_runs(verdicts)]
    check_names = dict.fromkeys(check.name for check in CHECKS)
    rank_of_check = {name: rank for rank, name in enumerate(check_names)}

    def place_in_report(finding: Finding) -> tuple[str, int, tuple[str, ...], date]:
        rank = rank_of_check.get(finding.check, len(rank_of_check))  # a user's suite comes last
        return finding.severity, rank, finding.subject, finding.first_day

    return sorted(findings, key=place_in_report)


def _consecutive_runs(verdicts: Iterable[Verdict]) -> list[list[Verdict]]:
    """Group verdicts by their subject and cause, and split each group wherever a day has no verdict."""
    runs: dict[tuple[str, ...], list[list[Verdict]]] = defaultdict(list)
    last_days: dict[tuple[str, ...], date] = {}
    for verdict in sorted(verdicts, key=lambda verdict: verdict.first_day):
        subject = verdict.subject_and_cause
        continues_run = subject in last_days and verdict.first_day <= last_days[subject] + timedelta(days=1)
        if not continues_run:
            runs[subject].append([])
        runs[subject][-1].append(verdict)
        last_days[subject] = max(verdict.last_day, last_days.get(subject, date.min))
    return [run for runs_of_subject in runs.values() for run in runs_of_subject]


def merge_into_finding(
    parts: Sequence[Verdict] | Sequence[Finding], suites: Sequence[Suite], when: str | None = None
) -> Finding:
    """Combine verdicts, or findings, that have the same subject and are in the order of their days.

    The detail and the evidence come from the latest part that proved the fault by itself. `when` replaces the usual
    words for the finding's days, such as "on Aug 12, 2021".
    """
    check = check_of(parts[0], suites)
    named_parts = [part for part in parts if isinstance(part, Finding) or part.is_day_named] or parts
    proving_parts = [part for part in parts if isinstance(part, Finding) or not part.is_continued] or parts
    amounts = [part.amount for part in parts]
    events = {event for part in named_parts for event in part.events_at_risk}
    device_ids = pc.unique(pa.chunked_array([part.device_ids for part in parts]))
    # A finding that was read back from JSON has a count of its devices, but not their ids.
    largest_saved_count = max(part.devices if isinstance(part, Finding) else 0 for part in parts)
    finding = Finding(
        **parts[0].model_dump(include=_SHARED_FIELDS),
        first_day=min(part.first_day for part in named_parts),
        last_day=max(part.last_day for part in named_parts),
        amount=sum(amounts) if check.sums_amounts else max(amounts),
        detail=proving_parts[-1].detail,
        evidence=proving_parts[-1].evidence,
        events_at_risk=sorted(events, key=lambda event: (event.start, event.end)),
        intervals_held=sum(part.intervals_held for part in parts),
        devices_by_day=_count_devices_by_day(named_parts) if check.judges_single_days else {},
        device_ids=device_ids.sort(),
        devices=len(device_ids) or largest_saved_count,
    )
    return put_into_words(finding, suites, when)


def _count_devices_by_day(parts: Iterable[Verdict | Finding]) -> dict[date, int]:
    counts: dict[date, int] = {}
    for part in parts:
        counts |= part.devices_by_day if isinstance(part, Finding) else {part.first_day: len(part.device_ids)}
    return counts


def put_into_words(finding: Finding, suites: Sequence[Suite], when: str | None = None) -> Finding:
    """A copy of a finding with its title, message, meaning, action and request written from its check's templates.

    `when` replaces the usual words for the finding's days, such as "on Aug 12, 2021".
    """
    check, facts = check_of(finding, suites), _facts_for_templates(finding, when)
    message = _fill(check.message, facts)
    if finding.events_at_risk:
        message += f" It puts {_events_in_words(finding.events_at_risk)} at risk."
    texts: dict[str, str | None] = {"title": _fill(check.title, facts), "message": message}
    if finding.waiver is None:
        texts["meaning"] = _fill(check.meaning, facts)
        texts["action"] = _fill(check.action, facts)
        texts["request"] = _fill(check.request, facts) if check.request else None
    else:
        texts["meaning"] = "A waiver covers this, so nothing is held."
        texts["action"] = "Remove the waiver when it no longer holds."
        texts["request"] = None
    return finding.model_copy(update=texts)


def _facts_for_templates(finding: Finding, when: str | None) -> dict[str, str]:
    """The text for each placeholder that a check's templates can use. `Check` describes them."""
    detail = finding.detail.rstrip(".")
    return {
        "who": finding.manufacturer or (f"source {finding.source}" if finding.source else "an unnamed source"),
        "devices": count_in_words(finding.devices, "device"),
        "kind": DeviceType(finding.device_type).plural if finding.device_type else "devices",
        "when": when or days_in_words(finding.first_day, finding.last_day),
        "amount": f"{finding.amount:,}",
        "rows": count_in_words(finding.amount, "row"),
        "file": finding.file or "a file",
        "detail": f": {detail}." if finding.detail else ".",
        "cause": f"{detail}. " if finding.detail else "",
    }


def _fill(template: str, facts: dict[str, str]) -> str:
    text = template.format_map(facts)
    return text[0].upper() + text[1:] if text.startswith(_STAND_INS_FOR_NAMES) else text


def _events_in_words(events: Sequence[EventAtRisk]) -> str:
    """Such as "the events of Aug 9, Aug 12 and Aug 13", or "5 events"."""
    if len(events) > MOST_EVENTS_NAMED:
        return count_in_words(len(events), "event")
    *earlier_days, last_day = dict.fromkeys(day_in_words(event.start.date(), with_year=False) for event in events)
    listed = f"{', '.join(earlier_days)} and {last_day}" if earlier_days else last_day
    return f"the {'event' if len(events) == 1 else 'events'} of {listed}"


def day_in_words(day: date, with_year: bool = True) -> str:
    """Such as "Aug 12, 2021", or "Aug 12" without the year."""
    return f"{day:%b} {day.day}, {day.year}" if with_year else f"{day:%b} {day.day}"


def days_in_words(first: date, last: date) -> str:
    """Such as "on Aug 12, 2021", or "from Aug 10 to Aug 12, 2021". Both days are included."""
    if first == last:
        return f"on {day_in_words(first)}"
    return f"from {day_in_words(first, with_year=first.year != last.year)} to {day_in_words(last)}"


def check_of(failure: Verdict | Finding, suites: Sequence[Suite]) -> Check:
    """The declaration that has the words for a verdict or a finding.

    An error that a waiver has turned into a warning keeps the words of the error. A finding of a user's suite that has
    since been removed from the program gets the default words for a suite.
    """
    with_that_name = [check for check in (*CHECKS, *map(suite_check, suites)) if check.name == failure.check]
    if not with_that_name:
        return suite_check(Suite.model_construct(name=failure.check, severity=failure.severity))
    severity = failure.waived_severity or failure.severity
    return next((check for check in with_that_name if check.severity is severity), with_that_name[0])
