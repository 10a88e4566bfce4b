"""What a report draws: the evidence of each finding, the devices by day, and the load shapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta

from quarterhour.expectations.findings import day_in_words
from quarterhour.reports.content.model import Day, LoadShape, Report
from quarterhour.reports.pages.charts import HOUR_TICKS, Chart, Pen, Series
from quarterhour.schemas.findings import Evidence, Finding
from quarterhour.schemas.vocabulary import DeviceType, upper_first

EVIDENCE_DAYS = 42
_FATES = ("used", "duplicate", "blank", "rejected")


def evidence_chart(finding: Finding, report: Report) -> Chart | None:
    """The day that the check saw; else the rows of its file; else its manufacturer's devices, day by day."""
    if finding.evidence:
        return _day_chart(finding.evidence, report)
    files = (one for one in report.files if (one.source, one.file) == (finding.source, finding.file))
    if file := next((one for one in files if one.read), None):
        rows = [getattr(file, fate) for fate in _FATES]
        series = [Series("", Pen.BARS, [*rows[:-1], 0]), Series("", Pen.FAULTS, [0, 0, 0, rows[-1]])]
        return Chart("The file's rows", "", series, dict(enumerate(_FATES)), counts=True)
    maker = next((one for one in report.manufacturers if one.name == finding.manufacturer), None)
    end = sum(day.day <= finding.last_day + timedelta(days=7) for day in report.days)
    if not maker or not (days := report.days[(shown := slice(max(0, end - EVIDENCE_DAYS), end))]):
        return None
    reporting, enrolled = maker.reporting_by_day[shown], maker.enrolled_by_day[shown]
    if finding.devices_by_day:
        affected = [finding.devices_by_day.get(day.day, 0) for day in days]
        series = [Series("affected", Pen.FAULTS, affected), Series("reporting", Pen.USUAL, reporting)]
    else:
        series = [Series("reporting", Pen.BARS, reporting), *[Series("enrolled", Pen.USUAL, enrolled)] * any(enrolled)]
    return _by_day("Devices", "by day", series, days)


def devices_chart(report: Report, most_days: int) -> Chart:
    days = report.days[-most_days:]
    series = [
        *[Series("enrolled", Pen.USUAL, [day.enrolled for day in days])] * report.has_enrollment,
        Series("reporting", Pen.THIN, [day.reporting for day in days]),
        Series("enrolled, " * report.has_enrollment + "with usable data", Pen.MAIN, [day.usable for day in days]),
    ]
    return _by_day("Devices", "by day", series, days, width=480)


def shape_chart(shape: LoadShape, report: Report) -> Chart:
    """Charts of one device type share a scale."""
    alike = [other for other in report.load_shapes if other.device_type == shape.device_type]
    highest = max(kw or 0 for other in alike for kw in (*other.event_days, *other.other_days))
    series = [Series("event days", Pen.MAIN, shape.event_days), Series("other days", Pen.USUAL, shape.other_days)]
    title = upper_first(DeviceType(shape.device_type).plural)
    return Chart(title, shape.manufacturer or "Unknown make", series, HOUR_TICKS, reaches=(0, highest))


def _day_chart(evidence: Evidence, report: Report) -> Chart:
    steps = 4 if evidence.counts_devices or len(evidence.observed) > 25 else 1  # in an hour
    ticks = {hour * steps - 0.5: label for hour, label in HOUR_TICKS.items() if hour * steps < len(evidence.observed)}
    series = [Series("observed", Pen.MAIN, evidence.observed), Series("expected", Pen.USUAL, evidence.expected)]
    title, reaches = day_in_words(evidence.day, with_year=False), () if evidence.unit.endswith(" F") else (0,)
    midnight = datetime.combine(evidence.day, time())
    hours = {
        tuple((edge.replace(tzinfo=None) - midnight) / timedelta(hours=1) for edge in (event.start, event.end))
        for event in report.events
        if event.start.date() == evidence.day
    }
    events = [(start * steps - 0.5, end * steps - 0.5) for start, end in sorted(hours)]
    return Chart(title, evidence.unit, series, ticks, events, reaches=reaches, counts=evidence.counts_devices)


def _by_day(title: str, note: str, series: Sequence[Series], days: Sequence[Day], width: int = 320) -> Chart:
    places = {round(n * (len(days) - 1) / 3) for n in (range(4) if len(days) >= 7 else (0, 3 * (len(days) > 2)))}
    ticks: dict[float, str] = {n: day_in_words(days[n].day, with_year=False) for n in sorted(places)}
    series = [replace(one, values=[*one.values, *[None] * (7 - len(days))]) for one in series]  # a week wide at least
    events = [n for n, day in enumerate(days) if day.is_event]
    return Chart(title, note, series, ticks, event_days=events, counts=True, width=width)
