"""Group findings the way a reader meets them: an entry for each subject, and a topic for each check.

A finding covers one run of consecutive days. A fault that comes and goes makes several findings, but only one entry.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from quarterhour.expectations.findings import check_of, day_in_words, merge_into_finding, put_into_words
from quarterhour.reports.content.model import FindingStatus, ReportedFinding
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.vocabulary import count_in_words

MOST_RUNS_NAMED = 4  # an entry with more runs of days than this gives only their count and their span


@dataclass(frozen=True)
class Entry:
    """The findings that have one subject and one cause, merged into one."""

    finding: Finding
    status: FindingStatus  # "new" if any of the merged findings is new
    dates: str  # such as "Aug 3, Aug 5 to Aug 7 and Aug 9, 2021"


@dataclass(frozen=True)
class Topic:
    """The entries of one check, with the explanation and the advice that they share."""

    label: str
    meaning: str
    action: str
    entries: list[Entry]


def merge_into_entries(findings: Sequence[ReportedFinding], suites: Sequence[Suite]) -> list[Entry]:
    """Merge the findings that have one subject and one cause. New entries come first; else the order is kept.

    `suites` are the program's own Great Expectations suites, which supply the words for their findings.
    """
    runs_by_subject = defaultdict(list)
    for finding in findings:
        runs_by_subject[finding.subject_and_cause].append(finding)
    entries = []
    for runs in runs_by_subject.values():
        dates = _dates_in_words(runs)
        merged = runs[0] if len(runs) == 1 else merge_into_finding(runs, suites, f"on {dates}")
        is_new = any(run.status == "new" for run in runs)
        entries.append(Entry(merged, "new" if is_new else runs[0].status, dates))
    return sorted(entries, key=lambda entry: entry.status != "new")


def group_into_topics(entries: Sequence[Entry], suites: Sequence[Suite]) -> list[Topic]:
    """Group entries by their check. A check's waived entries make a topic of their own."""
    entries_by_topic = defaultdict(list)
    for entry in entries:
        is_waived = entry.finding.waiver is not None
        entries_by_topic[check_of(entry.finding, suites).label, is_waived].append(entry)
    topics = []
    for (label, is_waived), own_entries in entries_by_topic.items():
        example = own_entries[0].finding
        has_several_actions = len({entry.finding.action for entry in own_entries}) > 1
        if has_several_actions:  # each action names its manufacturer, and the topic needs one that fits them all
            example = put_into_words(example.model_copy(update={"manufacturer": "each manufacturer"}), suites)
        topics.append(Topic(f"{label} (waived)" if is_waived else label, example.meaning, example.action, own_entries))
    return topics


def _dates_in_words(runs: Sequence[Finding]) -> str:
    """List the days of findings that are in order of date. The year is given once, unless they span two years."""
    first_day, last_day = runs[0].first_day, runs[-1].last_day
    spans_years = first_day.year != last_day.year
    if len(runs) > MOST_RUNS_NAMED:
        days = count_in_words(sum((run.last_day - run.first_day).days + 1 for run in runs), "day")
        return f"{days} between {day_in_words(first_day, spans_years)} and {day_in_words(last_day)}"
    *earlier_runs, last_run = (
        " to ".join(day_in_words(day, spans_years) for day in sorted({run.first_day, run.last_day})) for run in runs
    )
    listed = f"{', '.join(earlier_runs)} and {last_run}" if earlier_runs else last_run
    return listed if spans_years else f"{listed}, {last_day.year}"
