"""Findings as a reader meets them: one entry for a subject, however many runs of days it has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from quarterhour.expectations.findings import check_of, day_in_words, in_words, merge
from quarterhour.reports.content.model import ReportedFinding
from quarterhour.schemas.findings import Change, Finding
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.vocabulary import count_in_words

MOST_RUNS_NAMED = 4


@dataclass(frozen=True)
class Story:
    finding: Finding
    status: str
    dates: str


@dataclass(frozen=True)
class Topic:
    """The entries of one check."""

    label: str
    meaning: str
    action: str
    entries: list[Story]


def to_entries(findings: Sequence[ReportedFinding], suites: Sequence[Suite]) -> list[Story]:
    """New ones first, and otherwise in the findings' order."""
    runs = defaultdict(list)
    for finding in findings:
        runs[finding.subject_and_cause].append(finding)
    entries = []
    for parts in runs.values():
        dates = _dates(parts)
        status = "new" if any(part.status == "new" for part in parts) else parts[0].status
        entries.append(Story(parts[0] if len(parts) == 1 else merge(parts, suites, f"on {dates}"), status, dates))
    return sorted(entries, key=lambda entry: entry.status != "new")


def change_in_words(change: Change) -> str:
    cause = ", ".join(change.deliveries) or "a setting, the enrollment, a verdict or an upgrade"
    amounts = f"{change.kwh_before:,.1f} to {change.kwh_after:,.1f} kWh ({change.kwh_after - change.kwh_before:+,.2f})"
    return f"{day_in_words(change.day)}, {change.manufacturer or 'unknown make'}: {change.kind}, {amounts}, by {cause}"


def to_topics(entries: Sequence[Story], suites: Sequence[Suite]) -> list[Topic]:
    grouped = defaultdict(list)
    for entry in entries:
        grouped[check_of(entry.finding, suites).label, entry.finding.waiver is not None].append(entry)
    topics = []
    for (label, is_waived), some in grouped.items():
        finding = some[0].finding
        if len({entry.finding.action for entry in some}) > 1:
            finding = in_words(finding.model_copy(update={"manufacturer": "each manufacturer"}), suites)
        topics.append(Topic(f"{label} (waived)" if is_waived else label, finding.meaning, finding.action, some))
    return topics


def _dates(parts: Sequence[Finding]) -> str:
    first, last = parts[0].first_day, parts[-1].last_day
    with_year = first.year != last.year
    if len(parts) > MOST_RUNS_NAMED:
        days = sum((part.last_day - part.first_day).days + 1 for part in parts)
        return f"{count_in_words(days, 'day')} between {day_in_words(first, with_year)} and {day_in_words(last)}"
    runs = [" to ".join(day_in_words(d, with_year) for d in sorted({part.first_day, part.last_day})) for part in parts]
    listed = " and ".join(filter(None, (", ".join(runs[:-1]), runs[-1])))
    return listed if with_year else f"{listed}, {last.year}"
