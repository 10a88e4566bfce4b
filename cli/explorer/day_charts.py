"""The explorer's charts, which show some intervals of one day by quarter hour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from quarterhour.reports.content.model import EventReadiness
from quarterhour.reports.pages.charts import HOUR_LABELS, Chart, ChartSeries, Pen, start_of_step
from quarterhour.schemas.clock import QUARTER, SECOND, SLOTS_PER_HOUR, Window, clock_hours, day_window

CHART_WIDTH = 440  # pixels
TEMPERATURE_LINES = {  # the label and the pen for each column
    "indoor_temp_f": ("indoors", Pen.MAIN),
    "outdoor_temp_f": ("outdoors", Pen.THIN),
    "setpoint_f": ("setpoint", Pen.REFERENCE),
}


class DayCharts:
    """Draws the `intervals` of one local day, as `StoreCache.read_intervals` gives them. Events are shaded."""

    def __init__(self, intervals: pd.DataFrame, day: date, zone: str, events: Sequence[EventReadiness]) -> None:
        window = day_window(day, zone)
        starts = intervals.interval_start.to_numpy("datetime64[ms]").astype(np.int64)
        hours_from_midnight = clock_hours(day, zone)
        self._intervals = intervals
        self._slot_of_interval = (starts - window.start) // QUARTER
        self._slots = range(window.quarters)
        self._ticks = {
            start_of_step(SLOTS_PER_HOUR * hours_from_midnight[hour]): label for hour, label in HOUR_LABELS.items()
        }
        self._event_spans = _event_spans(events, window)

    def mean_kw(self) -> Chart:
        return self._chart("Mean kW a device", self._published_and_held_kw())

    def devices_reporting(self) -> Chart:
        counts = self._intervals.kw.groupby(self._slot_of_interval).count().reindex(self._slots).fillna(0)
        return replace(self._chart("Devices reporting", [ChartSeries("", Pen.MAIN, counts)]), is_count=True)

    def kw_with_likely_range(self) -> Chart:
        highs, lows = self._mean_by_slot(self._intervals.kw_high), self._mean_by_slot(self._intervals.kw_low)
        return self._chart("kW", [ChartSeries("likely range", Pen.RANGE, highs, lows), *self._published_and_held_kw()])

    def temperatures(self) -> Chart:
        series = [
            ChartSeries(label, pen, self._mean_by_slot(self._intervals[column]))
            for column, (label, pen) in TEMPERATURE_LINES.items()
        ]
        return replace(self._chart("Temperatures, F", series), y_axis_includes=())

    def _published_and_held_kw(self) -> list[ChartSeries]:
        kw, is_held = self._intervals.kw, self._intervals.is_held
        return [
            ChartSeries("published", Pen.MAIN, self._mean_by_slot(kw.mask(is_held))),
            ChartSeries("held", Pen.HELD, self._mean_by_slot(kw.where(is_held))),
        ]

    def _mean_by_slot(self, values: pd.Series[float]) -> pd.Series[float]:
        """The mean of a column in each quarter hour of the day, or NaN where the column has no value."""
        return values.groupby(self._slot_of_interval).mean().reindex(self._slots)

    def _chart(self, title: str, series: Sequence[ChartSeries]) -> Chart:
        return Chart(title, "", series, self._ticks, self._event_spans, width=CHART_WIDTH)


def _event_spans(events: Sequence[EventReadiness], day: Window) -> list[tuple[float, float]]:
    """The positions on the x axis of the start and the end of each event that overlaps a day."""

    def slots_from_midnight(moment: datetime) -> float:
        return (moment.timestamp() * SECOND - day.start) / QUARTER

    spans = ((slots_from_midnight(event.start), slots_from_midnight(event.end)) for event in events)
    return [(start_of_step(start), start_of_step(end)) for start, end in spans if end > 0 and start < day.quarters]
