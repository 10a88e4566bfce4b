"""Render a report as one self-contained page, and as the short body of a mail."""

from __future__ import annotations

import math
import re
from datetime import date, datetime
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from quarterhour.expectations.findings import day_in_words
from quarterhour.reports.content.model import Report, Standard
from quarterhour.reports.content.topics import change_in_words, to_entries, to_topics
from quarterhour.reports.pages.figures import devices_chart, evidence_chart, shape_chart
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName, Severity, count_in_words, upper_first

# The page lists at most this many of each thing, so that its size has a bound. The workbook and the JSON have them all.
MOST = {"changes": 40, "errors": 60, "entries": 20, "manufacturers": 40, "days": 400, "shapes": 36, "events": 100}
MOST_WARNING_CHARTS = 60


def render(template: str, report: Report, program: Program, is_linked: bool = False) -> str:
    suites = () if report.anonymized else program.suites
    entries = to_entries(report.findings, suites)
    errors = [entry for entry in entries if entry.finding.severity is Severity.ERROR]
    warnings = [entry for entry in entries if entry.finding.severity is Severity.WARNING]
    latest = report.days[-1].day if report.days else date.min
    errors.sort(key=lambda entry: entry.finding.last_day < latest)
    topics = to_topics(warnings, suites)
    days = list(enumerate(report.days))[-MOST["days"] :]
    return (
        templates()
        .get_template(template)
        .render(
            report=report,
            made_at=report.generated_at.astimezone(ZoneInfo(program.timezone)),
            sent_at=report.last_sent and report.last_sent.astimezone(ZoneInfo(program.timezone)),
            latest=latest,
            entries=entries,
            errors=errors,
            warnings=warnings,
            topics=topics,
            removals=[entry for entry in warnings if entry.finding.check == CheckName.HISTORY_REMOVED],
            resolved=to_entries(report.resolved, suites),
            contacts={one.name: one.contact for one in report.manufacturers if one.contact},
            numbered_days=days,
            is_linked=is_linked,
            standards=list(Standard),
            devices_chart=devices_chart,
            shape_chart=shape_chart,
            evidence_chart=evidence_chart,
            charts_a_topic=max(1, MOST_WARNING_CHARTS // max(1, len(topics))),
            most=MOST,
        )
    )


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("quarterhour.reports"),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "counted": count_in_words,
        "number": lambda value: f"{value:,.0f}",
        "percent": percent,
        "day": day_in_words,
        "clock": clock,
        "in_words": change_in_words,
        "upper_first": upper_first,
        "maker": lambda name: name or "Unknown make",
    }
    environment.filters.update(filters)
    environment.tests["address"] = re.compile(r"[\w.+-]+@[\w.-]+").fullmatch
    return environment


def percent(share: float | None) -> str:
    """Only all is 100%, and only none is 0%."""
    if share is None:
        return "n/a"
    rounded = math.floor(100 * share + 0.5)
    return "<1%" if share > 0 and not rounded else f"{min(rounded, 99) if share < 1 - 1e-9 else rounded}%"


def clock(moment: datetime) -> str:
    return f"{moment.hour % 12 or 12}{f':{moment:%M}' if moment.minute else ''} {'AM' if moment.hour < 12 else 'PM'}"
