"""The one step from records to a day's intervals and profile.

The backfill, the stream, `convert`, `check`, `explain` and the public Beam transforms all call `convert_day`. They
differ only in where their records come from, and in what they do with the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa

from quarterhour.conversion.convert import ConversionContext, Converted, convert
from quarterhour.conversion.output import to_table
from quarterhour.expectations.profiles.devices import profile_devices
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.clock import Window, day_window
from quarterhour.schemas.vocabulary import Flag


@dataclass(frozen=True)
class ConvertedDay:
    """A day's intervals before the gate has checked them, and what became of the day's records."""

    day: date
    midnight: int  # when the day begins, in milliseconds since 1970
    sources: list[Converted]  # the result for each source that has records, in the program's order

    @property
    def has_intervals(self) -> bool:
        return bool(self._sources_with_intervals())

    def intervals(self) -> pa.Table:
        """The intervals in the published table's columns, with text as dictionaries. Needs `has_intervals`."""
        return concat_tables([to_table(source.devices, source.quarters) for source in self._sources_with_intervals()])

    def profile(self) -> pa.Table:
        """The table that the gate judges, with a row for each device and source. Needs `has_intervals`."""
        sources = self._sources_with_intervals()
        return concat_tables([profile_devices(source.devices, source.quarters, self.midnight) for source in sources])

    def without_flagged(self, flags: Flag) -> ConvertedDay:
        """The same day without the intervals that have any of these flags."""
        sources = [replace(s, quarters=s.quarters[s.quarters.flags & int(flags) == 0]) for s in self.sources]
        return replace(self, sources=sources)

    def cut_off_at(self, ends: Mapping[str, int]) -> ConvertedDay:
        """The same day without the intervals that begin at or after their source's time in `ends`, if it has one."""
        sources = []
        for source in self.sources:
            end = ends.get(source.devices["source"][0].as_py())
            is_cut = end is not None
            sources.append(replace(source, quarters=source.quarters[source.quarters.start < end]) if is_cut else source)
        return replace(self, sources=sources)

    def _sources_with_intervals(self) -> list[Converted]:
        return [source for source in self.sources if len(source.quarters)]


def convert_day(
    day: date, records: Mapping[str, pa.Table], context: ConversionContext, window: Window | None = None
) -> ConvertedDay:
    """Convert the records of one local day.

    Args:
        day: The day, in the program's time zone. The profile counts its quarter hours from this day's midnight.
        records: By source name, the day's records and the earlier and later records that carry into the day.
        context: The settings, ratings and file ranks that the conversion needs.
        window: The time to convert, if it is not exactly the day. The stream converts an hour at a time. The
            enrollment and the waivers of the window's first day apply to all of it. A window of several days must not
            be asked for its `profile`.
    """
    whole_day = day_window(day, context.program.timezone)
    return ConvertedDay(day, whole_day.start, convert(records, window or whole_day, context))
