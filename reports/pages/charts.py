"""Charts, drawn by Matplotlib as inline SVG. Series differ by dash and weight too, so they read in black and white."""

from __future__ import annotations

import io
import logging
import re
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import Any

import numpy as np
from markupsafe import Markup

HOUR_TICKS: dict[float, str] = {0: "12 AM", 6: "6 AM", 12: "noon", 18: "6 PM"}
_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 150, 42, 18, 14, 22
_STYLE: Any = {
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
_DRAWING = threading.Lock()  # Matplotlib's settings are global, and the explorer has threads


class Pen(Enum):
    """A colour, a width and a dash. A pen without a width fills an area."""

    MAIN = "#17558f", 2.4, ()
    USUAL = "#1b2430", 1.4, (4, 4)
    THIN = "#7b8592", 1.2, ()
    HELD = "#a3261b", 2.4, (5, 4)
    BARS = "#4f84b5", 0, ()
    FAULTS = "#cf6f64", 0, ()
    RANGE = "#b4cce2", 0, ()
    EVENT = "#f5ecd0", 0, ()

    def __init__(self, colour: str, width: float, dash: tuple[int, ...]) -> None:
        self.colour, self.width, self.dash = colour, width, dash


@dataclass(frozen=True)
class Series:
    """Value n stands at position n. Bars rise from zero, and a range from `lows`."""

    label: str
    pen: Pen
    values: Iterable[float | None]
    lows: Iterable[float | None] | None = None

    def numbers(self) -> Any:
        return np.array(list(self.values), float)


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    series: Sequence[Series]
    ticks: Mapping[float, str]
    events: Sequence[tuple[float, float]] = ()  # shaded
    event_days: Sequence[int] = ()  # marked above, since shading would pass for a bar
    reaches: Sequence[float] = (0,)  # values that the scale takes in besides
    counts: bool = False  # whether the scale has whole numbers only
    width: int = 320

    @property
    def key(self) -> list[tuple[str, Pen]]:
        drawn = [(one.label, one.pen) for one in self.series if one.label and not np.isnan(one.numbers()).all()]
        return drawn + [("event", Pen.EVENT)] * bool(self.events)

    @property
    def svg(self) -> Markup:
        with _DRAWING, load().rc_context(_STYLE):
            drawing = _draw(self)
        frame = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
        return frame.format(self.width, _HEIGHT, f"{self.title}: {self.note}".strip(": "), Markup(_inner(drawing)))


@cache
def load() -> Any:
    """Import Matplotlib. Call it early, from a thread, to overlap that with other work."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it warns if it has no home folder for its cache
    import matplotlib.backends.backend_svg
    import matplotlib.figure

    return matplotlib


def _draw(chart: Chart) -> str:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure((chart.width / 72, _HEIGHT / 72), frameon=False)
    box = _LEFT / chart.width, _BOTTOM / _HEIGHT, 1 - (_LEFT + _RIGHT) / chart.width, 1 - (_TOP + _BOTTOM) / _HEIGHT
    axes = figure.add_axes(box, frameon=False, autoscale_on=False)
    last, shown = max(len(one.numbers()) for one in chart.series) - 0.5, [np.array(chart.reaches, float)]
    for start, end in chart.events:
        axes.axvspan(max(start, -0.5), min(end, last), color=Pen.EVENT.colour, linewidth=0, zorder=0, clip_on=False)
    for place in chart.event_days:
        corners = [(place - last / 70, 1.1), (place + last / 70, 1.1), (place, 1.03)]
        axes.fill(*zip(*corners, strict=True), Pen.MAIN.colour, transform=axes.get_xaxis_transform(), clip_on=False)
    for one in chart.series:
        shown += _plot(axes, one)
    known = np.concatenate(shown)
    known = known[np.isfinite(known)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    scale = MaxNLocator(3, steps=[1, 2, 5, 10], integer=chart.counts, min_n_ticks=2)
    levels = np.array(scale.tick_values(low, high if high > low else low + 1)) + 0.0  # without a negative zero
    axes.set_yticks(levels, [f"{level / 1000:,g}k" if abs(level) >= 10_000 else f"{level:,g}" for level in levels])
    axes.set_xticks(list(chart.ticks), list(chart.ticks.values()))
    axes.set(xlim=(-0.5, last), ylim=(levels[0], levels[-1]))
    figure.savefig(text := io.StringIO(), format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return text.getvalue()


def _plot(axes: Any, series: Series) -> list[Any]:
    """Returns the values that were drawn."""
    values, pen = series.numbers(), series.pen
    places, style = np.arange(len(values)), {"color": pen.colour, "clip_on": False}
    if series.lows is not None:
        lows = np.array(list(series.lows), float)
        axes.stairs(values, np.arange(len(values) + 1) - 0.5, baseline=lows, fill=True, linewidth=0, **style)
        return [values, lows]
    if not pen.width:  # one outline with gaps in it is far smaller than a shape for each bar
        edges, heights = np.add.outer(places, [-0.42, 0.42]).ravel(), np.outer(np.nan_to_num(values), [1, 0]).ravel()
        axes.stairs(heights[:-1], edges, fill=True, linewidth=0, **style)
        return [values]
    is_known = np.pad(~np.isnan(values), 1)
    is_alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    dashes = [length / pen.width for length in pen.dash] or (None, None)
    axes.plot(places, values, linewidth=pen.width, dashes=dashes, **style)
    for place in np.flatnonzero(is_alone).tolist():  # a line needs two points
        axes.plot([place - 0.4, place + 0.4], [values[place]] * 2, linewidth=pen.width, **style)
    return [values]


def _inner(document: str) -> str:
    """The paths and the text alone, to a tenth of a pixel. A page of many charts would repeat their ids."""
    shapes = "".join(re.findall(r"(?s)<path .*?/>|<text .*?</text>", re.sub(r"(?s)<defs>.*?</defs>", "", document)))
    shapes = re.sub(r' (id|clip-path)="[^"]*"| transform="rotate[^"]*"|font[-\w]*: [^;"]*;? ?', "", shapes)
    return re.sub(r' (d|x|y)="[^"]*"', lambda found: re.sub(r"(\.\d)\d+|\n", r"\1", found[0]), shapes)
