"""A page that plots each event's baseline against its actual load."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from quarterhour.reports.pages.charts import Chart, Pen, Series
from quarterhour.reports.pages.page import clock, templates
from quarterhour.schemas.vocabulary import DeviceType, count_in_words, upper_first

QUARTER = timedelta(minutes=15)


@dataclass(frozen=True)
class EventPlot:
    start: datetime
    end: datetime
    device_type: str
    group: str | None
    devices: int
    shed_kw: float
    shed_percent: float | None
    baseline: Sequence[float | None]  # mean kW a device, by quarter hour
    actual: Sequence[float | None]
    during: slice

    @property
    def chart(self) -> Chart:
        """A value is drawn at the middle of its quarter hour."""
        first = self.start.replace(minute=self.start.minute // 15 * 15, second=0) - self.during.start * QUARTER
        times = {position - 0.5: first + position * QUARTER for position in range(1, len(self.actual))}
        every = max(3, len(self.actual) // 16)
        ticks = {
            at: clock(time)
            for at, time in times.items()
            if not time.minute and (time.hour - self.start.hour) % every == 0
        }
        band = [(self.during.start - 0.5, self.during.stop - 0.5)]
        series = [Series("baseline", Pen.USUAL, self.baseline), Series("actual", Pen.MAIN, self.actual)]
        title = upper_first(DeviceType(self.device_type).plural) + (f", {self.group}" if self.group else "")
        share = "" if self.shed_percent is None else f" ({self.shed_percent:,.0f}%)"
        return Chart(
            title, f"{self.shed_kw:.2f} kW shed{share}, {count_in_words(self.devices, 'device')}", series, ticks, band
        )


def render_plots(plots: Sequence[EventPlot], program: str, method: str) -> str:
    return templates().get_template("impacts.html").render(plots=plots, program=program, method=method)
