"""The charts on a report: the evidence for each finding, the devices by day, and the load shapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

from quarterhour.expectations.findings import day_in_words
from quarterhour.reports.content.model import DayCoverage, LoadShape, Report
from quarterhour.reports.pages.charts import DEFAULT_WIDTH, HOUR_LABELS, Chart, ChartSeries, Pen, start_of_step
from quarterhour.reports.pages.templating import or_unknown_make
from quarterhour.schemas.clock import MOST_SLOTS, SLOTS_PER_HOUR
from quarterhour.schemas.findings import Evidence, Finding, RowAccount
from quarterhour.schemas.vocabulary import DeviceType, upper_first

MOST_DAYS_OF_EVIDENCE = 42
DAYS_SHOWN_AFTER_FINDING = 7
LEAST_DAYS_WIDE = 7  # a chart of fewer days is left empty on the right
SEASON_CHART_WIDTH = 480  # pixels
_MOST_HOURS_IN_DAY = MOST_SLOTS // SLOTS_PER_HOUR


def evidence_chart(finding: Finding, report: Report) -> Chart | None:
    """The best chart for a finding: the day that its check saw, its file's rows, or its manufacturer's devices."""
    if finding.evidence:
        return _observed_day_chart(finding.evidence, report)
    for account in report.files:
        if account.source == finding.source and account.file == finding.file and account.read:
            return _file_rows_chart(account)
    return _manufacturer_devices_chart(finding, report)


def devices_chart(report: Report, most_days: int) -> Chart:
    """The whole program's enrolled, reporting and usable devices, on the latest days."""
    days = report.days[-most_days:]
    usable_label = "enrolled, with usable data" if report.has_enrollment else "with usable data"
    series = [
        ChartSeries("reporting", Pen.THIN, [day.reporting for day in days]),
        ChartSeries(usable_label, Pen.MAIN, [day.usable for day in days]),
    ]
    if report.has_enrollment:
        series.insert(0, ChartSeries("enrolled", Pen.REFERENCE, [day.enrolled for day in days]))
    return _devices_by_day_chart(series, days, SEASON_CHART_WIDTH)


def load_shape_chart(shape: LoadShape, report: Report) -> Chart:
    """A fleet's kW by hour, on event days and on other days. All charts of one device type share a scale."""
    shapes_of_type = [other for other in report.load_shapes if other.device_type == shape.device_type]
    highest_kw = max(kw or 0 for other in shapes_of_type for kw in (*other.event_days, *other.other_days))
    series = [
        ChartSeries("event days", Pen.MAIN, shape.event_days),
        ChartSeries("other days", Pen.REFERENCE, shape.other_days),
    ]
    title = upper_first(DeviceType(shape.device_type).plural)
    ticks: dict[float, str] = dict(HOUR_LABELS.items())
    return Chart(title, or_unknown_make(shape.manufacturer), series, ticks, y_axis_includes=(0, highest_kw))


def _observed_day_chart(evidence: Evidence, report: Report) -> Chart:
    """What a check expected of a day, against what it observed."""
    steps = len(evidence.observed)
    is_by_quarter_hour = evidence.counts_devices or steps > _MOST_HOURS_IN_DAY
    steps_per_hour = SLOTS_PER_HOUR if is_by_quarter_hour else 1
    is_temperature = evidence.unit.endswith(" F")
    return Chart(
        day_in_words(evidence.day, with_year=False),
        evidence.unit,
        [
            ChartSeries("observed", Pen.MAIN, evidence.observed),
            ChartSeries("expected", Pen.REFERENCE, evidence.expected),
        ],
        x_ticks={
            start_of_step(hour * steps_per_hour): label
            for hour, label in HOUR_LABELS.items()
            if hour * steps_per_hour < steps
        },
        event_spans=[
            (start_of_step(start_hour * steps_per_hour), start_of_step(end_hour * steps_per_hour))
            for start_hour, end_hour in _event_hours(report, evidence.day)
        ],
        y_axis_includes=() if is_temperature else (0,),
        is_count=evidence.counts_devices,
    )


def _event_hours(report: Report, day: date) -> list[tuple[float, float]]:
    """The start and the end of each event that starts on a day, in hours of the local clock."""
    midnight = datetime.combine(day, time())

    def clock_hour(moment: datetime) -> float:
        return (moment.replace(tzinfo=None) - midnight) / timedelta(hours=1)

    events = [event for event in report.events if event.start.date() == day]
    return sorted({(clock_hour(event.start), clock_hour(event.end)) for event in events})


def _file_rows_chart(account: RowAccount) -> Chart:
    series = [
        ChartSeries("", Pen.BARS, [account.used, account.duplicate, account.blank, 0]),
        ChartSeries("", Pen.FAULT_BARS, [0, 0, 0, account.rejected]),
    ]
    ticks: dict[float, str] = {0: "used", 1: "duplicate", 2: "blank", 3: "rejected"}
    return Chart("The file's rows", "", series, ticks, is_count=True)


def _manufacturer_devices_chart(finding: Finding, report: Report) -> Chart | None:
    """The devices of a finding's manufacturer, on the days around the finding. None if the report has no such days."""
    manufacturer = next((summary for summary in report.manufacturers if summary.name == finding.manufacturer), None)
    last_day_shown = finding.last_day + timedelta(days=DAYS_SHOWN_AFTER_FINDING)
    end = sum(day.day <= last_day_shown for day in report.days)
    shown = slice(max(0, end - MOST_DAYS_OF_EVIDENCE), end)
    days = report.days[shown]
    if not manufacturer or not days:
        return None
    reporting, enrolled = manufacturer.reporting_by_day[shown], manufacturer.enrolled_by_day[shown]
    if finding.devices_by_day:
        affected = [finding.devices_by_day.get(day.day, 0) for day in days]
        series = [ChartSeries("affected", Pen.FAULT_BARS, affected), ChartSeries("reporting", Pen.REFERENCE, reporting)]
    else:
        series = [ChartSeries("reporting", Pen.BARS, reporting)]
        if any(enrolled):
            series.append(ChartSeries("enrolled", Pen.REFERENCE, enrolled))
    return _devices_by_day_chart(series, days, DEFAULT_WIDTH)


def _devices_by_day_chart(series: Sequence[ChartSeries], days: Sequence[DayCoverage], width: int) -> Chart:
    padding = [None] * (LEAST_DAYS_WIDE - len(days))
    return Chart(
        "Devices",
        "by day",
        [replace(unpadded, values=[*unpadded.values, *padding]) for unpadded in series],
        {position: day_in_words(days[position].day, with_year=False) for position in _labelled_days(len(days))},
        event_markers=[position for position, day in enumerate(days) if day.is_event],
        is_count=True,
        width=width,
    )


def _labelled_days(day_count: int) -> list[int]:
    """The positions of the days whose dates there is room for: four evenly spaced, both ends, or only the first."""
    last = day_count - 1
    if day_count >= LEAST_DAYS_WIDE:
        return [round(thirds * last / 3) for thirds in range(4)]
    return [0, last] if day_count > 2 else [0]
