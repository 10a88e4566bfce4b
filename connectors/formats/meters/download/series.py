"""A download can give a meter's energy several times over. Count it once, or refuse to guess."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from quarterhour.connectors.formats.meters.download.vocabulary import Flow
from quarterhour.schemas.errors import UnreadableFile

Moment: TypeAlias = tuple[str, int]  # a time as it was written, and how often it had come before
ROUNDING = 0.011


class Reading(NamedTuple):
    value: float  # NaN for a blank
    seconds: float | None
    is_estimated: bool
    line: int


@dataclass
class Series:
    """One meter's column of one table; with a column of flows, its rows of one flow."""

    name: str
    flow: Flow
    is_power: bool
    marks_end: bool | None
    is_register: bool
    readings: dict[Moment, Reading] = field(default_factory=dict)

    def add(self, time: str, reading: Reading) -> None:
        repeats = 0
        while (time, repeats) in self.readings:
            repeats += 1
        self.readings[time, repeats] = reading

    @property
    def values(self) -> dict[Moment, float]:
        return {moment: one.value for moment, one in self.readings.items() if not math.isnan(one.value)}

    @property
    def seconds(self) -> float | None:
        return next((one.seconds for one in self.readings.values() if not math.isnan(one.value)), None)


def net_of(series: Sequence[Series], say: Callable[[str], None]) -> Series | None:
    """What one meter drew, less what it sent back."""
    series = [one for one in series if one.values]
    series = [one for one in series if not one.is_register] or series
    series = [one for one in series if not one.is_power] or series
    by_flow = {flow: _as_one([one for one in series if one.flow is flow], say) for flow in Flow}
    net, export, drawn, unstated = (by_flow[flow] for flow in (Flow.NET, Flow.EXPORT, Flow.IMPORT, Flow.UNSTATED))
    if drawn and unstated:
        balance = _sum([drawn, _negative(export)]) if export else drawn
        if _agree(unstated, balance):
            net = net or unstated
        else:
            drawn = _as_one([drawn, unstated], say)
    drawn = drawn or unstated
    if export and drawn and not net:
        if min(drawn.values.values()) < 0:
            say(
                f"{drawn.name!r} is at times negative, so it was taken for the net, and {export.name!r} was not "
                f"subtracted. {FIX}"
            )
            return drawn
        say(f"{export.name!r} was subtracted from {drawn.name!r}. {FIX}")
    if export and not drawn and not net:
        say(f"{export.name!r} was read as energy sent to the grid. {FIX}")
    parts = [*filter(None, [drawn, export and _negative(export)])]
    whole = _without_unknown(_sum(parts), drawn, export) if parts else None
    if net:
        others = whole.readings if whole else {}
        return replace(net, readings=others | {moment: net.readings[moment] for moment in net.values})
    return whole


def _without_unknown(whole: Series, drawn: Series | None, export: Series | None) -> Series:
    """Some utilities leave the idle direction blank. But a blank is unknown in a column that writes its zeros."""
    if not (drawn and export):
        return whole
    sent = export.values
    unknown = {moment for moment in drawn.readings.keys() - drawn.values.keys() if not sent.get(moment)}
    for series in (series for series in (drawn, export) if 0 in series.values.values()):
        unknown |= series.readings.keys() - series.values.keys()
    return replace(whole, readings=whole.readings | {m: whole.readings[m]._replace(value=math.nan) for m in unknown})


FIX = "Name the columns to read with columns (--column kwh=HEADER, --column export_kwh=HEADER)"


def _as_one(series: list[Series], say: Callable[[str], None]) -> Series | None:
    """Several series of one flow: a table a day, a column a tariff, a copy, a coarser sum, or parts and total."""
    layers: list[Series] = []
    for one in series:
        if home := next(
            (other for other in layers if other.name == one.name and other.readings.keys().isdisjoint(one.readings)),
            None,
        ):
            home.readings.update(one.readings)
        elif not any(other.values == one.values for other in layers):
            layers.append(replace(one, readings=dict(one.readings)))
    if len(layers) < 2:
        return layers[0] if layers else None
    if len({one.seconds for one in layers}) > 1 and all(one.seconds for one in layers):
        finest = min(one.seconds or 0 for one in layers)
        say(f"the energy is given in several lengths, and the finest was read ({finest / 60:g} minutes). {FIX}")
        return _as_one([one for one in layers if one.seconds == finest], say)
    for total in layers if len(layers) > 2 else ():
        first, *rest = (one for one in layers if one is not total)
        as_net = (
            len(rest) == 1
            and min(total.values.values()) < 0 <= min(*first.values.values(), *rest[0].values.values())
            and any(_agree(total, _sum([a, _negative(b)])) for a, b in ((first, rest[0]), (rest[0], first)))
        )
        if as_net or _agree(total, _sum([first, *rest])):
            say(f"one of {len(layers)} series is the sum of the others, and only that was read. {FIX}")
            return total
    in_use = Counter(moment for one in layers for moment, value in one.values.items() if value)
    is_pair = (
        len(layers) == 2
        and {max(one.values.values()) <= 0 for one in layers} == {True, False}
        and sum(min(one.values.values()) < 0 for one in layers) == 1
    )
    if is_pair or max(in_use.values(), default=0) <= 1:
        say(f"{len(layers)} series were added, as they are parts of one whole. {FIX}")
        return _sum(layers)
    names = ", ".join(dict.fromkeys(repr(one.name) for one in layers))
    raise UnreadableFile(
        f"there are several series for the same times ({names}), and no telling whether they add up", f"{FIX}."
    )


def _negative(series: Series) -> Series:
    """Some utilities write exports with a sign, and some without."""
    return replace(series, readings={m: one._replace(value=0 - abs(one.value)) for m, one in series.readings.items()})


def _sum(series: Sequence[Series]) -> Series:
    """A blank beside a value counts as nothing."""
    readings = dict(series[0].readings)
    for moment, added in (item for one in series[1:] for item in one.readings.items()):
        before = readings.get(moment)
        if before is None or math.isnan(before.value):
            readings[moment] = added
        elif not math.isnan(added.value):
            if None not in (before.seconds, added.seconds) and before.seconds != added.seconds:
                raise UnreadableFile("import and export are given in intervals of different lengths", f"{FIX}.")
            readings[moment] = before._replace(
                value=before.value + added.value, is_estimated=before.is_estimated or added.is_estimated
            )
    return replace(series[0], readings=readings)


def _agree(one: Series, other: Series) -> bool:
    ours, theirs = one.values, other.values
    return all(abs(ours.get(moment, 0) - theirs.get(moment, 0)) <= ROUNDING for moment in ours.keys() | theirs.keys())
