"""The page of `impacts` that plots each event's baseline against its actual load."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from quarterhour.reports.pages.charts import Chart, ChartSeries, Pen, start_of_step
from quarterhour.reports.pages.templating import render_template, time_in_words
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.vocabulary import DeviceType, count_in_words, upper_first

_SLOT_MINUTES = 15
_LEAST_HOURS_BETWEEN_TICKS = 3
_TICKS_ON_LONG_CHART = 4  # roughly. A chart of many hours spaces its ticks further apart


@dataclass(frozen=True)
class EventPlot:
    """The mean load of some devices of one type, before, during and after one event."""

    start: datetime  # in local time, like `end`
    end: datetime
    device_type: str
    group: str | None  # the manufacturer or the dispatch group, if the results are split by either
    devices: int
    shed_kw: float  # per device
    shed_percent: float | None  # of the baseline
    baseline: Sequence[float | None]  # mean kW per device in each quarter hour, like `actual`
    actual: Sequence[float | None]
    during: slice  # the event's quarter hours, within `baseline` and `actual`

    @property
    def chart(self) -> Chart:
        title = upper_first(DeviceType(self.device_type).plural) + (f", {self.group}" if self.group else "")
        percent = "" if self.shed_percent is None else f" ({self.shed_percent:,.0f}%)"
        return Chart(
            title,
            f"{self.shed_kw:.2f} kW shed{percent}, {count_in_words(self.devices, 'device')}",
            [ChartSeries("baseline", Pen.REFERENCE, self.baseline), ChartSeries("actual", Pen.MAIN, self.actual)],
            self._hour_ticks(),
            event_spans=[(start_of_step(self.during.start), start_of_step(self.during.stop))],
        )

    def _hour_ticks(self) -> dict[float, str]:
        """A tick every few hours, counted from the hour in which the event starts."""
        slot_length = timedelta(minutes=_SLOT_MINUTES)
        first_event_slot = self.start.replace(minute=self.start.minute // _SLOT_MINUTES * _SLOT_MINUTES, second=0)
        chart_start = first_event_slot - self.during.start * slot_length
        hours_between = max(_LEAST_HOURS_BETWEEN_TICKS, len(self.actual) // (SLOTS_PER_HOUR * _TICKS_ON_LONG_CHART))
        ticks = {}
        for slot in range(1, len(self.actual)):
            time = chart_start + slot * slot_length
            if time.minute == 0 and (time.hour - self.start.hour) % hours_between == 0:
                ticks[start_of_step(slot)] = time_in_words(time)
        return ticks


def render_event_plots(plots: Sequence[EventPlot], program: str, method: str) -> str:
    """One HTML page with all of the plots. `program` and `method` are the names for its heading."""
    return render_template("impacts.html", plots=plots, program=program, method=method)
