"""Merge verdicts into findings, and put them into words."""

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

MOST_EVENTS_NAMED = 3
_SUBJECT = {"check", "severity", "manufacturer", "source", "device_type", "file", "waiver", "waived_severity", "cause"}


def to_findings(verdicts: Iterable[Verdict], suites: Sequence[Suite]) -> list[Finding]:
    """Merge the verdicts that have one subject, one cause and consecutive days. Errors come first."""
    runs: dict[tuple[str, ...], list[list[Verdict]]] = defaultdict(list)
    ends: dict[tuple[str, ...], date] = {}
    for verdict in sorted(verdicts, key=lambda verdict: verdict.first_day):
        subject = verdict.subject_and_cause
        if subject not in ends or verdict.first_day > ends[subject] + timedelta(days=1):
            runs[subject].append([])
        runs[subject][-1].append(verdict)
        ends[subject] = max(verdict.last_day, ends.get(subject, date.min))
    findings = [merge(run, suites) for of_subject in runs.values() for run in of_subject]
    order = {name: position for position, name in enumerate(dict.fromkeys(check.name for check in CHECKS))}
    return sorted(findings, key=lambda f: (f.severity, order.get(f.check, len(order)), f.subject, f.first_day))


def merge(parts: Sequence[Verdict] | Sequence[Finding], suites: Sequence[Suite], when: str | None = None) -> Finding:
    """Failures with one subject, as one finding. Its words are those of the latest day that proved the fault."""
    amounts, check, by_day = [part.amount for part in parts], check_of(parts[0], suites), dict[date, int]()
    named = [part for part in parts if isinstance(part, Finding) or part.is_day_named] or parts
    proving = [part for part in parts if isinstance(part, Finding) or not part.is_continued] or parts
    for part in named if check.judges_single_days else ():
        by_day |= part.devices_by_day if isinstance(part, Finding) else {part.first_day: len(part.device_ids)}
    ids = pc.unique(pa.chunked_array([part.device_ids for part in parts]))
    finding = Finding(
        **parts[0].model_dump(include=_SUBJECT),
        first_day=min(part.first_day for part in named),
        last_day=max(part.last_day for part in named),
        amount=sum(amounts) if check.adds_up else max(amounts),
        detail=proving[-1].detail,
        evidence=proving[-1].evidence,
        events_at_risk=sorted(
            {event for part in named for event in part.events_at_risk}, key=lambda e: (e.start, e.end)
        ),
        intervals_held=sum(part.intervals_held for part in parts),
        devices_by_day=by_day,
        device_ids=ids.sort(),
        devices=len(ids) or max(getattr(part, "devices", 0) for part in parts),  # one read from JSON has no ids
    )
    return in_words(finding, suites, when)


def in_words(finding: Finding, suites: Sequence[Suite], when: str | None = None) -> Finding:
    """`when` replaces the usual words for the finding's days."""
    check = check_of(finding, suites)
    facts = {
        "who": finding.manufacturer or (f"source {finding.source}" if finding.source else "an unnamed source"),
        "devices": count_in_words(finding.devices, "device"),
        "kind": DeviceType(finding.device_type).plural if finding.device_type else "devices",
        "when": when or days_in_words(finding.first_day, finding.last_day),
        "amount": f"{finding.amount:,}",
        "rows": count_in_words(finding.amount, "row"),
        "file": finding.file or "a file",
        "detail": f": {finding.detail.rstrip('.')}." if finding.detail else ".",
        "cause": f"{finding.detail.rstrip('.')}. " if finding.detail else "",
    }
    texts = {}
    for name in ("title", "message", "meaning", "action", "request"):
        if template := getattr(check, name):
            text = template.format_map(facts)
            is_our_word = text.startswith(("source ", "an unnamed ", "a file "))  # a name keeps its own spelling
            texts[name] = text[0].upper() + text[1:] if is_our_word else text
    if finding.events_at_risk:
        texts["message"] += f" It puts {_events_in_words(finding.events_at_risk)} at risk."
    if finding.waiver is not None:
        texts |= {
            "meaning": "A waiver covers this, so nothing is held.",
            "action": "Remove the waiver when it no longer holds.",
        }
        texts.pop("request", None)
    return finding.model_copy(update={"request": None} | texts)


def _events_in_words(events: Sequence[EventAtRisk]) -> str:
    if len(events) > MOST_EVENTS_NAMED:
        return count_in_words(len(events), "event")
    days = list(dict.fromkeys(day_in_words(event.start.date(), with_year=False) for event in events))
    listed = " and ".join(filter(None, (", ".join(days[:-1]), days[-1])))
    return f"the {'event' if len(events) == 1 else 'events'} of {listed}"


def day_in_words(day: date, with_year: bool = True) -> str:
    return f"{day:%b} {day.day}, {day.year}" if with_year else f"{day:%b} {day.day}"


def days_in_words(first: date, last: date) -> str:
    if first == last:
        return f"on {day_in_words(first)}"
    return f"from {day_in_words(first, first.year != last.year)} to {day_in_words(last)}"


def check_of(failure: Verdict | Finding, suites: Sequence[Suite]) -> Check:
    """A waived error has become a warning, and keeps the error's words. A suite may have been removed."""
    named = [check for check in (*CHECKS, *map(suite_check, suites)) if check.name == failure.check]
    named = named or [suite_check(Suite.model_construct(name=failure.check, severity=failure.severity))]
    return next((check for check in named if check.severity is (failure.waived_severity or failure.severity)), named[0])
