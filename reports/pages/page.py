"""Render a report as one self-contained page, and as the short body of a mail."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date, datetime
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from markupsafe import Markup

from quarterhour.expectations.findings import day_in_words
from quarterhour.reports.content.model import LoadShape, Report, Standard
from quarterhour.reports.content.topics import change_in_words, to_entries, to_topics
from quarterhour.reports.pages.charts import line_chart
from quarterhour.schemas.findings import Evidence
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName, DeviceType, Severity, count

# The page lists at most this many of each thing, so that its size has a bound. The workbook and the JSON have them all.
MOST = {"changes": 40, "errors": 60, "entries": 20, "manufacturers": 40, "days": 400, "shapes": 36, "events": 100}
HOUR_TICKS: dict[float, str] = {0: "12 AM", 6: "6 AM", 12: "noon", 18: "6 PM"}


def render(template: str, report: Report, program: Program, is_linked: bool = False) -> str:
    suites = () if report.anonymized else program.suites
    entries = to_entries(report.findings, suites)
    errors = [entry for entry in entries if entry.finding.severity is Severity.ERROR]
    warnings = [entry for entry in entries if entry.finding.severity is Severity.WARNING]
    latest = report.days[-1].day if report.days else date.min
    errors.sort(key=lambda entry: entry.finding.last_day < latest)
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
            topics=to_topics(warnings, suites),
            removals=[entry for entry in warnings if entry.finding.check == CheckName.HISTORY_REMOVED],
            resolved=to_entries(report.resolved, suites),
            contacts={one.name: one.contact for one in report.manufacturers if one.contact},
            numbered_days=days,
            is_linked=is_linked,
            standards=list(Standard),
            devices_chart=_devices_chart,
            shape_chart=_shape_chart,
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
        "counted": count,
        "number": lambda value: f"{value:,.0f}",
        "percent": percent,
        "day": day_in_words,
        "clock": clock,
        "evidence_chart": _evidence_chart,
        "in_words": change_in_words,
        "plural": lambda kind: DeviceType(kind).plural,
        "upper_first": lambda text: text[:1].upper() + text[1:],
        "maker": lambda name: name or "Unknown make",
    }
    environment.filters.update(filters)
    return environment


def percent(share: float | None) -> str:
    """Only all is 100%, and only none is 0%."""
    if share is None:
        return "n/a"
    rounded = math.floor(100 * share + 0.5)
    return "<1%" if share > 0 and not rounded else f"{min(rounded, 99) if share < 1 - 1e-9 else rounded}%"


def clock(moment: datetime) -> str:
    return f"{moment.hour % 12 or 12}{f':{moment:%M}' if moment.minute else ''} {'AM' if moment.hour < 12 else 'PM'}"


def _devices_chart(report: Report) -> Markup:
    days = report.days[-MOST["days"] :]
    lines: dict[str, Sequence[float]] = {"usual": [day.enrolled for day in days]} if report.has_enrollment else {}
    lines |= {"thin": [day.reporting for day in days], "main": [day.usable for day in days]}
    positions = {round(n * (len(days) - 1) / 3) for n in range(4)}
    ticks: dict[float, str] = {n: day_in_words(days[n].day, with_year=False) for n in positions}
    events = [(n - 0.5, n + 0.5) for n, day in enumerate(days) if day.is_event]
    return line_chart(lines, ticks, "Devices enrolled, reporting and with usable data, by day", events, 3, width=380)


def _shape_chart(shape: LoadShape, report: Report) -> Markup:
    """Charts of one device type share a scale."""
    alike = [other for other in report.load_shapes if other.device_type == shape.device_type]
    highest = max(kw or 0 for other in alike for kw in (*other.event_days, *other.other_days))
    lines = {"usual": shape.other_days, "main": shape.event_days}
    return line_chart(lines, HOUR_TICKS, "Mean kW per device by hour, on event days and on other days", highest=highest)


def _evidence_chart(evidence: Evidence) -> Markup:
    ticks = {hour * len(evidence.observed) / 24: label for hour, label in HOUR_TICKS.items()}
    return line_chart(
        {"usual": evidence.expected, "main": evidence.observed}, ticks, f"{evidence.unit}, observed and expected"
    )
