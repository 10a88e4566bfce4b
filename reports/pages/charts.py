"""Small charts, drawn by Matplotlib as inline SVG.

Along the x axis, the value number n of a series stands at the position n. Its step, such as a quarter hour or a day,
reaches from n - 0.5 to n + 0.5. So the tick for the start of step n belongs at `start_of_step(n)`.
"""

from __future__ import annotations

import importlib
import io
import re
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from quarterhour.schemas.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HOUR_LABELS = {0: "12 AM", 6: "6 AM", 12: "noon", 18: "6 PM"}

# Sizes are in points, which the page shows as pixels.
DEFAULT_WIDTH = 320
_HEIGHT = 150
_LEFT_MARGIN, _RIGHT_MARGIN, _TOP_MARGIN, _BOTTOM_MARGIN = 42, 18, 14, 22
_POINTS_PER_INCH = 72

_BAR_HALF_WIDTH = 0.42  # of a step
_LONE_VALUE_HALF_WIDTH = 0.4  # of a step
_MARKER_HALF_WIDTHS_PER_AXIS = 70  # an event's marker is a triangle, 2/70 as wide as the x axis
_MARKER_TIP, _MARKER_TOP = 1.03, 1.1  # in heights of the y axis
_MOST_Y_STEPS = 3
_LEAST_LABEL_IN_THOUSANDS = 10_000  # which is written as "10k"

_MATPLOTLIB_SETTINGS = {
    "svg.fonttype": "none",  # text stays text, in the page's font
    "font.size": 11,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#d5dae1",
    "text.parse_math": False,
    **{f"axes.spines.{side}": False for side in ("left", "right", "top", "bottom")},
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 2,
    "ytick.major.pad": 1,
}
_DRAWING_LOCK = threading.Lock()  # Matplotlib's settings are global, and the explorer has threads


class Pen(Enum):
    """A colour, a line width and a dash pattern. A pen of width 0 fills an area.

    Lines differ by dash and width as well as by colour, so a chart can be read in black and white.
    """

    MAIN = "#17558f", 2.4, ()
    REFERENCE = "#1b2430", 1.4, (4, 4)  # what the main line is compared with, such as a baseline
    THIN = "#7b8592", 1.2, ()
    HELD = "#a3261b", 2.4, (5, 4)
    BARS = "#4f84b5", 0, ()
    FAULT_BARS = "#cf6f64", 0, ()
    RANGE = "#b4cce2", 0, ()
    EVENT = "#f5ecd0", 0, ()

    def __init__(self, colour: str, width: float, dash: tuple[int, ...]) -> None:
        self.colour = colour
        self.width = width
        self.dash = dash


@dataclass(frozen=True)
class ChartSeries:
    """A line, or bars if the pen fills, or with `lows` a band from those up to `values`. None and NaN leave a gap."""

    label: str  # a series without a label is left out of the legend
    pen: Pen
    values: Iterable[float | None]
    lows: Iterable[float | None] | None = None


@dataclass(frozen=True)
class Chart:
    """All that is needed to draw one chart. The macro `figure` of `parts.html` puts it on a page."""

    title: str
    note: str  # follows the title, in lighter type
    series: Sequence[ChartSeries]
    x_ticks: Mapping[float, str]  # labels, by position
    event_spans: Sequence[tuple[float, float]] = ()  # are shaded, from one position to another
    event_markers: Sequence[int] = ()  # positions that are marked from above, where shading would look like a bar
    y_axis_includes: Sequence[float] = (0,)  # besides the values of the series
    is_count: bool = False  # if so, the y axis has whole numbers only
    width: int = DEFAULT_WIDTH

    @property
    def legend(self) -> list[tuple[str, Pen]]:
        """The label and pen of each series that has something to show, and of the shaded events."""
        legend = [
            (series.label, series.pen)
            for series in self.series
            if series.label and not np.isnan(_to_floats(series.values)).all()
        ]
        if self.event_spans:
            legend.append(("event", Pen.EVENT))
        return legend

    @property
    def svg(self) -> Markup:
        """Draw the chart as an `<svg>` element."""
        with _DRAWING_LOCK, import_matplotlib().rc_context(_MATPLOTLIB_SETTINGS):
            document = _draw(self)
        description = f"{self.title}: {self.note}".strip(": ")
        element = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
        return element.format(self.width, _HEIGHT, description, Markup(_extract_shapes(document)))


def start_of_step(step: float) -> float:
    """The position on the x axis at which a step begins. The step's value is drawn half a step later."""
    return step - 0.5


@cache
def import_matplotlib() -> ModuleType:
    """Import Matplotlib, and return it. Call this early, from a thread, to overlap the import with other work."""
    importlib.import_module("matplotlib.backends.backend_svg")
    importlib.import_module("matplotlib.figure")
    return importlib.import_module("matplotlib")


def _draw(chart: Chart) -> str:
    """Draw a chart as a whole SVG document."""
    from matplotlib.figure import Figure

    figure = Figure((chart.width / _POINTS_PER_INCH, _HEIGHT / _POINTS_PER_INCH), frameon=False)
    left, bottom = _LEFT_MARGIN / chart.width, _BOTTOM_MARGIN / _HEIGHT
    width, height = 1 - (_LEFT_MARGIN + _RIGHT_MARGIN) / chart.width, 1 - (_TOP_MARGIN + _BOTTOM_MARGIN) / _HEIGHT
    axes = figure.add_axes((left, bottom, width, height), frameon=False, autoscale_on=False)
    x_start, x_end = start_of_step(0), start_of_step(max(len(_to_floats(series.values)) for series in chart.series))

    _draw_events(axes, chart, x_start, x_end)
    for series in chart.series:
        _draw_series(axes, series)
    y_ticks = _choose_y_ticks(chart)
    axes.set_yticks(y_ticks, [_y_label(tick) for tick in y_ticks])
    axes.set_xticks(list(chart.x_ticks), list(chart.x_ticks.values()))
    axes.set(xlim=(x_start, x_end), ylim=(y_ticks[0], y_ticks[-1]))

    document = io.StringIO()
    figure.savefig(document, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return document.getvalue()


def _draw_events(axes: Axes, chart: Chart, x_start: float, x_end: float) -> None:
    for start, end in chart.event_spans:
        axes.axvspan(max(start, x_start), min(end, x_end), color=Pen.EVENT.colour, linewidth=0, zorder=0, clip_on=False)
    half_width = x_end / _MARKER_HALF_WIDTHS_PER_AXIS
    for position in chart.event_markers:
        corners_x = (position - half_width, position + half_width, position)
        corners_y = (_MARKER_TOP, _MARKER_TOP, _MARKER_TIP)
        axes.fill(corners_x, corners_y, Pen.MAIN.colour, transform=axes.get_xaxis_transform(), clip_on=False)


def _draw_series(axes: Axes, series: ChartSeries) -> None:
    values = _to_floats(series.values)
    if series.lows is not None:
        _draw_band(axes, _to_floats(series.lows), values, series.pen)
    elif series.pen.width == 0:
        _draw_bars(axes, values, series.pen)
    else:
        _draw_line(axes, values, series.pen)


def _draw_band(axes: Axes, lows: Array, highs: Array, pen: Pen) -> None:
    edges = [start_of_step(step) for step in range(len(highs) + 1)]
    axes.stairs(highs, edges, baseline=lows, fill=True, linewidth=0, color=pen.colour, clip_on=False)


def _draw_bars(axes: Axes, values: Array, pen: Pen) -> None:
    """All of the bars are one outline that drops to zero between them, which is far smaller than a shape for each."""
    edges = np.add.outer(np.arange(len(values)), [-_BAR_HALF_WIDTH, _BAR_HALF_WIDTH]).ravel()
    bars_and_gaps = np.outer(np.nan_to_num(values), [1, 0]).ravel()
    axes.stairs(bars_and_gaps[:-1], edges, fill=True, linewidth=0, color=pen.colour, clip_on=False)


def _draw_line(axes: Axes, values: Array, pen: Pen) -> None:
    """A line needs two points, so a value between two gaps is drawn as a short level stroke."""
    dashes = [length / pen.width for length in pen.dash] or (None, None)  # Matplotlib scales them by the width
    axes.plot(np.arange(len(values)), values, linewidth=pen.width, dashes=dashes, color=pen.colour, clip_on=False)
    has_value = np.pad(~np.isnan(values), 1)
    is_between_gaps = has_value[1:-1] & ~has_value[:-2] & ~has_value[2:]
    for position in np.flatnonzero(is_between_gaps).tolist():
        ends = [position - _LONE_VALUE_HALF_WIDTH, position + _LONE_VALUE_HALF_WIDTH]
        axes.plot(ends, [values[position]] * 2, linewidth=pen.width, color=pen.colour, clip_on=False)


def _choose_y_ticks(chart: Chart) -> Array:
    """A few round numbers that enclose all of the chart's values."""
    from matplotlib.ticker import MaxNLocator

    drawn = [part for series in chart.series for part in (series.values, series.lows) if part is not None]
    values = np.concatenate([_to_floats(part) for part in (chart.y_axis_includes, *drawn)])
    values = values[np.isfinite(values)]
    lowest, highest = (values.min(), values.max()) if len(values) else (0, 0)
    locator = MaxNLocator(_MOST_Y_STEPS, steps=[1, 2, 5, 10], integer=chart.is_count, min_n_ticks=2)
    ticks: Array = np.array(locator.tick_values(lowest, highest if highest > lowest else lowest + 1))
    return ticks + 0.0  # this turns a negative zero into zero


def _y_label(tick: float) -> str:
    return f"{tick / 1000:,g}k" if abs(tick) >= _LEAST_LABEL_IN_THOUSANDS else f"{tick:,g}"


def _to_floats(values: Iterable[float | None]) -> Array:
    """The values as an array, with NaN for None."""
    return np.array(list(values), float)


def _extract_shapes(document: str) -> str:
    """Keep only the paths and the text of an SVG document, with their positions cut to a tenth of a pixel.

    The ids are removed, since a page of many charts would repeat them. The fonts are removed, to use the page's own.
    """
    body = re.sub(r"(?s)<defs>.*?</defs>", "", document)
    shapes = "".join(re.findall(r"(?s)<path .*?/>|<text .*?</text>", body))
    shapes = re.sub(r' (id|clip-path)="[^"]*"| transform="rotate[^"]*"|font[-\w]*: [^;"]*;? ?', "", shapes)

    def shorten(attribute: re.Match[str]) -> str:
        return re.sub(r"(\.\d)\d+|\n", r"\1", attribute[0])

    return re.sub(r' (d|x|y)="[^"]*"', shorten, shapes)
