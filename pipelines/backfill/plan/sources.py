"""Find the days on which a source can have intervals, and what the source contributes to each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.carry_over.breaks import Break, exclusion_breaks
from quarterhour.conversion.convert import ConversionContext
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.backfill.run import Run
from quarterhour.schemas.clock import HOUR, day_of, day_window, to_date, to_day_number
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.disk import digest
from quarterhour.store.state.staged import StagedRecords

# The keys of a source that say where and when its data arrives. Editing them has no day converted again, except that
# `topic` can change the horizon, which the digest covers by itself.
_DELIVERY_KEYS = {"files", "fetch", "topic", "max_age_hours", "lag_days"}


@dataclass(frozen=True)
class SourceOnDay:
    """What one source contributes to one day."""

    name: str
    staged: StagedRecords
    carried: list[pa.Table]  # states and register readings of other days that the day's intervals depend on
    digest: str  # changes whenever the source's intervals on the day may have changed


class SourceDays:
    """One source's staged records, by day. `days` are those on which it can have intervals."""

    def __init__(self, run: Run, feed: Feed, context: ConversionContext) -> None:
        self._feed, self._zone = feed, run.program.timezone
        self._horizon = context.horizons.get(feed.name, 0)
        self._breaks = [*map(Break, context.outages.get(feed.name, ())), *exclusion_breaks(run.program, feed.name)]
        self._staged = StagedRecords(run.store.staged, feed, run.manifest.segments, context.ranks)
        self._file_ids_by_day: dict[int, list[int]] = defaultdict(list)
        for file in sorted((file for file in run.manifest.files if file.source == feed.name), key=lambda file: file.id):
            for day_number in file.day_numbers:
                self._file_ids_by_day[day_number].append(file.id)
        day_numbers = set(self._file_ids_by_day)
        if self._staged.carries:
            day_numbers |= feed.days_reached(day_numbers, to_day_number(day_of(self._horizon, self._zone)))
        self.days = set(map(to_date, day_numbers))

    def on(self, day: date) -> SourceOnDay:
        tables = self._staged.carried(to_day_number(day), day_window(day, self._zone))
        carried = [table for table in tables if table.num_rows]
        return SourceOnDay(self._feed.name, self._staged, carried, self._digest(day, carried))

    def _digest(self, day: date, carried: Sequence[pa.Table]) -> str:
        """A file gets a new id whenever it is read, so the files' ids stand for their records."""
        source, shape = self._feed.source, self._feed.shape
        day_number, day_end = to_day_number(day), day_window(day, self._zone).end
        carried_file_ids = sorted({file for records in carried for file in pc.unique(records["file"]).to_pylist()})
        if shape is Shape.ENERGY and self._staged.carries:  # bad readings are found with the days on either side
            for neighbour in (day_number - 1, day_number + 1):
                carried_file_ids += self._file_ids_by_day.get(neighbour, [])

        # States, and the zeros that a stream implies, last until the source's newest record or its watermark.
        lasts_until_horizon = shape is Shape.STATE_CHANGE or (source.topic and source.absent == "zero")
        horizon = min(self._horizon, day_end) if lasts_until_horizon else None

        # An outage or an exclusion cuts what is carried. A register's span can end up to `max_gap_hours` later.
        latest_break = day_end + (round(source.max_gap_hours * HOUR) if shape is Shape.ENERGY else 0)
        breaks = [cut for cut in self._breaks if cut.time < latest_break] if self._staged.carries else []

        settings = source.model_dump(exclude=_DELIVERY_KEYS)
        return digest(settings, self._file_ids_by_day.get(day_number), carried_file_ids, horizon, breaks)
