"""Where a day's files lie in the store's work folder until the day is published."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from quarterhour.store.disk import digest
from quarterhour.store.layout import Store


@dataclass(frozen=True)
class DayFolder:
    path: Path

    @classmethod
    def of(cls, store: Store, day: date | str) -> DayFolder:
        return cls(store.work / str(day))

    def carried(self, source: str) -> Path:
        """The file of a source's records that carry into the day from other days."""
        return self.path / f"carried-{digest(source)}.arrow"

    def partition_summaries(self, number: int) -> Path:
        """The folder with one partition's share of the day's summaries."""
        return self.path / f"summaries-{number}"

    @property
    def summaries(self) -> Path:
        """The folder with the whole day's `DayTable`s, such as its profile."""
        return self.path / "summaries"

    @property
    def unchecked(self) -> Path:
        """The folder with all of the day's intervals. If nothing is held, it is published as it is."""
        return self.path / "unchecked"

    @property
    def passed(self) -> Path:
        """The folder with the intervals that pass. It exists only on a day on which something is held."""
        return self.path / "passed"

    @property
    def held(self) -> Path:
        """The folder with the intervals that are held."""
        return self.path / "held"
