"""Render a report: as one self-contained page, as a page for one manufacturer, or as the short body of a mail."""

from __future__ import annotations

from datetime import date
from zoneinfo import ZoneInfo

from quarterhour.reports.content.model import Report, Standard
from quarterhour.reports.content.topics import group_into_topics, merge_into_entries
from quarterhour.reports.pages.report_charts import devices_chart, evidence_chart, load_shape_chart
from quarterhour.reports.pages.templating import render_template
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName, Severity


class Limits:
    """The most of each thing that a page or a mail lists. The workbook and the JSON have no such limits.

    These keep the page under the 2 MB that `docs/operations.md` promises, whatever the size of the program.
    """

    changes = 40
    errors = 60
    errors_in_header = 8
    entries_per_topic = 20
    warning_charts = 60  # shared evenly among the topics
    manufacturers = 40
    days = 400
    load_shapes = 36
    events = 100
    device_ids_per_request = 10
    lines_in_mail = 10  # of errors, and of each kind of change
    manufacturers_in_mail = 20
    days_in_mail = 14


def render_report(template: str, report: Report, program: Program, links_to_explorer: bool = False) -> str:
    """Render a report with one of the files in `reports/templates/`, such as "report.html" or "mail.txt".

    With `links_to_explorer`, each cell of the grid is a link to the explorer's view of that manufacturer's day.
    """
    zone = ZoneInfo(program.timezone)
    suites = () if report.anonymized else program.suites  # a suite's own words could name somebody
    latest_day = report.days[-1].day if report.days else date.min
    entries = merge_into_entries(report.findings, suites)
    errors = [entry for entry in entries if entry.finding.severity is Severity.ERROR]
    errors.sort(key=lambda entry: entry.finding.last_day < latest_day)  # the errors that have ended come last
    warnings = [entry for entry in entries if entry.finding.severity is Severity.WARNING]
    topics = group_into_topics(warnings, suites)
    return render_template(
        template,
        report=report,
        made_at=report.generated_at.astimezone(zone),
        sent_at=report.last_sent and report.last_sent.astimezone(zone),
        latest_day=latest_day,
        entries=entries,
        errors=errors,
        warnings=warnings,
        topics=topics,
        removals=[entry for entry in warnings if entry.finding.check == CheckName.HISTORY_REMOVED],
        resolved=merge_into_entries(report.resolved, suites),
        contacts={summary.name: summary.contact for summary in report.manufacturers if summary.contact},
        standards=list(Standard),
        links_to_explorer=links_to_explorer,
        limits=Limits,
        charts_per_topic=max(1, Limits.warning_charts // max(1, len(topics))),
        devices_chart=devices_chart,
        load_shape_chart=load_shape_chart,
        evidence_chart=evidence_chart,
    )
