"""Combine a meter's series into its net use.

A download can give the same energy several times over: as import, export and net, by tariff and in total, or by the
quarter hour and by the hour. The energy must be counted once. If no rule shows how, the download is refused.

Each function that guesses appends a note for the user to `notes`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from quarterhour.connectors.formats.meters.download.series import (
    COLUMNS_FIX,
    Series,
    add_series,
    are_equal_but_for_rounding,
    as_negative,
    subtract_export,
)
from quarterhour.connectors.formats.meters.download.vocabulary import Flow
from quarterhour.schemas.errors import UnreadableFile


def net_use(meter_series: Sequence[Series], notes: list[str]) -> Series | None:
    """What one meter drew from the grid, less what it sent back. None if all of its readings are blank."""
    usable = _most_direct_series(meter_series)
    net, exported, imported, unstated = (
        merge_series([series for series in usable if series.flow is flow], notes)
        for flow in (Flow.NET, Flow.EXPORT, Flow.IMPORT, Flow.UNSTATED)
    )
    # A series that names no direction is the net if it adds up as the net. Otherwise it is taken for import.
    if imported and unstated:
        if are_equal_but_for_rounding(unstated, subtract_export(imported, exported) if exported else imported):
            net = net or unstated
        else:
            imported = merge_series([imported, unstated], notes)
    imported = imported or unstated

    if net:
        return _fill_gaps(net, _net_of_directions(imported, exported))
    if imported and exported and imported.has_negative_values:
        notes.append(
            f"{imported.name!r} is at times negative, so it was taken for the net, and {exported.name!r} was not "
            f"subtracted. {COLUMNS_FIX}"
        )
        return imported
    if imported and exported:
        notes.append(f"{exported.name!r} was subtracted from {imported.name!r}. {COLUMNS_FIX}")
    elif exported:
        notes.append(f"{exported.name!r} was read as energy sent to the grid. {COLUMNS_FIX}")
    return _net_of_directions(imported, exported)


def _most_direct_series(meter_series: Sequence[Series]) -> list[Series]:
    """Leave out blank series. Then leave out registers, and then powers, as long as something else remains."""
    usable = [series for series in meter_series if series.known_values]
    usable = [series for series in usable if not series.is_register] or usable
    return [series for series in usable if not series.is_power] or usable


def _fill_gaps(net: Series, fallback: Series | None) -> Series:
    """The values of the stated net, with the fallback's readings at the times when the net has no value."""
    fallback_readings = fallback.readings if fallback else {}
    return replace(net, readings=fallback_readings | {time: net.readings[time] for time in net.known_values})


def _net_of_directions(imported: Series | None, exported: Series | None) -> Series | None:
    """Import less export, where either may be absent.

    Some utilities leave the idle direction blank, so a blank beside a value counts as zero. There are two exceptions,
    in which the net is unknown. If a column has a written zero anywhere, all of its blanks are missing values. And a
    blank import is a missing value if nothing was exported at that time.
    """
    if not (imported and exported):
        return as_negative(exported) if exported else imported
    net, exports = subtract_export(imported, exported), exported.known_values
    unknown_times = {time for time in imported.blank_times if not exports.get(time)}
    for series in (imported, exported):
        if 0 in series.known_values.values():
            unknown_times |= series.blank_times
    blanks = {time: net.readings[time]._replace(value=math.nan) for time in unknown_times}
    return replace(net, readings=net.readings | blanks)


def merge_series(same_flow: Sequence[Series], notes: list[str]) -> Series | None:
    """Make one series of all the series of one direction, by the first rule that fits. None if there is no series."""
    distinct = join_tables_and_drop_copies(same_flow)
    if len(distinct) < 2:
        return distinct[0] if distinct else None
    for rule in (take_finest, take_total, add_parts):
        if merged := rule(distinct, notes):
            return merged
    names = ", ".join(dict.fromkeys(repr(series.name) for series in distinct))
    cause = f"there are several series for the same times ({names}), and no telling whether they add up"
    raise UnreadableFile(cause, f"{COLUMNS_FIX}.")


def join_tables_and_drop_copies(same_flow: Sequence[Series]) -> list[Series]:
    """Join series that share a name and no time, as in a download with a table for each day. Drop exact copies."""
    distinct: list[Series] = []
    for series in same_flow:
        namesakes = (earlier for earlier in distinct if earlier.name == series.name)
        continued = next(
            (earlier for earlier in namesakes if earlier.readings.keys().isdisjoint(series.readings)), None
        )
        if continued:
            continued.readings.update(series.readings)
        elif not any(earlier.known_values == series.known_values for earlier in distinct):
            distinct.append(replace(series, readings=dict(series.readings)))
    return distinct


def take_finest(candidates: Sequence[Series], notes: list[str]) -> Series | None:
    """If every series states its length and the lengths differ, keep only the series of the shortest intervals."""
    lengths = [series.seconds or 0 for series in candidates]
    if not all(lengths) or len(set(lengths)) == 1:
        return None
    shortest = min(lengths)
    notes.append(
        f"the energy is given in several lengths, and the finest was read ({shortest / 60:g} minutes). {COLUMNS_FIX}"
    )
    return merge_series([series for series in candidates if series.seconds == shortest], notes)


def take_total(candidates: Sequence[Series], notes: list[str]) -> Series | None:
    """Among three or more series, find a series that is the sum of the others, or the difference of the other two."""
    if len(candidates) < 3:
        return None
    for total in candidates:
        others = [series for series in candidates if series is not total]
        if _is_difference_of(total, others) or are_equal_but_for_rounding(total, add_series(others)):
            notes.append(
                f"one of {len(candidates)} series is the sum of the others, and only that was read. {COLUMNS_FIX}"
            )
            return total
    return None


def _is_difference_of(net: Series, others: Sequence[Series]) -> bool:
    """True if a series goes below zero, and equals either of two unsigned series less the other."""
    if len(others) != 2 or not net.has_negative_values or any(series.has_negative_values for series in others):
        return False
    first, second = others
    orders = ((first, second), (second, first))
    return any(are_equal_but_for_rounding(net, subtract_export(imported, exported)) for imported, exported in orders)


def add_parts(candidates: Sequence[Series], notes: list[str]) -> Series | None:
    """Add series that cannot hold the same energy: a column for each tariff, or an import and a signed export."""
    if not (_are_import_and_signed_export(candidates) or _take_turns(candidates)):
        return None
    notes.append(f"{len(candidates)} series were added, as they are parts of one whole. {COLUMNS_FIX}")
    return add_series(candidates)


def _are_import_and_signed_export(candidates: Sequence[Series]) -> bool:
    """True for two series, of which just one goes above zero and just one goes below."""
    above_zero = sum(series.has_positive_values for series in candidates)
    below_zero = sum(series.has_negative_values for series in candidates)
    return len(candidates) == 2 and above_zero == 1 and below_zero == 1


def _take_turns(candidates: Sequence[Series]) -> bool:
    """True if, at every time, at most one of the series is other than zero."""
    series_in_use = Counter(time for series in candidates for time, value in series.known_values.items() if value)
    return max(series_in_use.values(), default=0) <= 1
