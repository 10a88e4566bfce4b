"""Line charts as inline SVG. Lines differ by dash and weight as well as colour, so they read in black and white."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from markupsafe import Markup

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 320, 150, 40, 14, 8, 22


def line_chart(
    lines: Mapping[str, Sequence[float | None]],
    ticks: Mapping[float, str],
    description: str,
    bands: Sequence[tuple[float, float]] = (),
    highest: float = 0,
    width: int = WIDTH,
) -> Markup:
    """`lines` are keyed by CSS class. `ticks` and the shaded `bands` are placed by position in a line."""
    values = [value for line in lines.values() for value in line if value is not None]
    step = _round_step((max(*values, highest, 0) - min(*values, 0, 0)) / 3)
    low, high = math.floor(min(*values, 0, 0) / step), max(1, math.ceil(max(*values, highest, 0) / step))
    last = max(1, max(map(len, lines.values())) - 1)

    def x(position: float) -> str:
        return f"{LEFT + min(max(position, 0), last) / last * (width - LEFT - RIGHT):.1f}"

    def y(value: float) -> str:
        return f"{HEIGHT - BOTTOM - (value / step - low) / (high - low) * (HEIGHT - TOP - BOTTOM):.1f}"

    parts = [
        Markup('<path class="band" d="M{} {}H{}V{}H{}z"/>').format(x(start), TOP, x(end), HEIGHT - BOTTOM, x(start))
        for start, end in bands
    ]
    for level in (n * step for n in range(low, high + 1)):
        label = f"{level / 1000:g}k" if abs(level) >= 10_000 else f"{level:,g}"
        parts.append(Markup('<path class="rule" d="M{} {}H{}"/>').format(LEFT, y(level), width - RIGHT))
        parts.append(Markup('<text x="{}" y="{}" dy="4" text-anchor="end">{}</text>').format(LEFT - 5, y(level), label))
    for position, label in ticks.items():
        anchor = "end" if position >= last else "middle"
        parts.append(
            Markup('<text x="{}" y="{}" text-anchor="{}">{}</text>').format(x(position), HEIGHT - 6, anchor, label)
        )
    for name, line in lines.items():
        moves = (
            f"L{x(n)} {y(value)}" if n and line[n - 1] is not None else f"M{x(n)} {y(value)}h0"
            for n, value in enumerate(line)
            if value is not None
        )
        parts.append(Markup('<path class="line {}" d="{}"/>').format(name, "".join(moves)))
    frame = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
    return frame.format(width, HEIGHT, description, Markup().join(parts))


def _round_step(least: float) -> float:
    if least <= 0:
        return 1
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
