"""What the store held at the last report, so that no published number moves unannounced.

Changes are the difference between two snapshots. So they outlive a kill, a night without mail and the loss of `_state`.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from pydantic import BaseModel, ValidationError

from quarterhour.connectors.inbox import name_order
from quarterhour.schemas.arrays import distinct_values, to_numpy
from quarterhour.schemas.clock import to_day_number
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Change
from quarterhour.store.disk import write_text
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import Manifest

MOST_NAMED = 5


class _Total(BaseModel):
    intervals: int = 0  # held ones too
    hours: float = 0
    kwh: float = 0
    mark: float | None = None
    sources: set[str] = set()

    def equals(self, other: _Total) -> bool:
        pairs = [(self.hours, other.hours), (self.kwh, other.kwh), (self.mark, other.mark)]
        return all(a is None or b is None or math.isclose(a, b, rel_tol=1e-10, abs_tol=1e-6) for a, b in pairs)


@dataclass(frozen=True)
class _File:
    source: str
    label: str
    version: str
    days: tuple[tuple[int, int], ...] = field(compare=False)

    def is_on(self, day: date) -> bool:
        return any(first <= to_day_number(day) <= last for first, last in self.days)


class Snapshot(BaseModel):
    days: dict[date, dict[str, _Total]] = {}  # by manufacturer
    files: list[_File] = []
    latest: date = date.max  # the day that the report spoke of

    @classmethod
    def of(cls, store: Store, manifest: Manifest) -> Snapshot:
        snapshot = cls()
        for day, folder in manifest.folders(store).items():
            if not DayTable.LOADS.exists(folder):
                continue
            totals = defaultdict[str, _Total](_Total)
            for row in DayTable.MANUFACTURERS.read(folder, ["manufacturer", "intervals"]).to_pylist():
                totals[row["manufacturer"] or ""].intervals += row["intervals"]
            loads = DayTable.LOADS.read(folder)
            makers, maker = distinct_values(loads["manufacturer"])
            for number in np.unique(maker).tolist():
                total, own = totals[makers[number].as_py() or ""], loads.filter(maker == number)
                total.hours, total.kwh = (float(to_numpy(own[name]).sum()) for name in ("hours", "kwh"))
                if "mark" in own.column_names:  # release 0.1.0 kept neither
                    total.mark = float(to_numpy(own["mark"]) @ (1 + to_numpy(own["hour"])))
                    total.sources = set(own["source"].to_pylist())
            snapshot.days[day] = dict(totals)
        for file in manifest.files:
            version = str(file.arrival or file.signature.split(":")[:2])
            snapshot.files.append(_File(source=file.source, label=file.label, version=version, days=tuple(file.days)))
        return snapshot


class History(BaseModel):
    told: Snapshot  # what people know
    shown: Snapshot  # what the latest report describes
    is_reported: bool = False  # whether that report was written

    @classmethod
    def load(cls, store: Store) -> History | None:
        path = store.root / "reported.json"
        try:
            return cls.model_validate_json(path.read_bytes()) if path.exists() else None
        except ValidationError:
            raise QuarterhourError("this file is damaged", "Restore it from a backup, or delete it.", path) from None

    @classmethod
    def before_run(cls, store: Store, manifest: Manifest, waits_for_mail: bool) -> History:
        """A finished report counts as told, unless the program mails its reports. Its new days count in any case."""
        if not (history := cls.load(store)):
            history = cls(told=(before := Snapshot.of(store, manifest)), shown=before)
        elif history.is_reported and not waits_for_mail:
            history.told = history.shown
        elif history.is_reported:
            told, shown = history.told, history.shown
            added = [file for file in set(shown.files) - set(told.files) if not any(map(file.is_on, told.days))]
            latest = told.latest if told.days else shown.latest
            history.told = Snapshot(days=shown.days | told.days, files=[*told.files, *added], latest=latest)
        history.is_reported = False
        history.save(store)
        return history

    def save(self, store: Store) -> None:
        write_text(store.root / "reported.json", self.model_dump_json(exclude_defaults=True))

    def changes(self) -> list[Change]:
        """The latest days first."""
        came, went = set(self.shown.files) - set(self.told.files), set(self.told.files) - set(self.shown.files)
        changes = []
        for day, before in sorted(self.told.days.items(), reverse=True):
            after = self.shown.days.get(day, {})
            for maker in sorted(before.keys() | after.keys()):
                old, new = before.get(maker, _Total()), after.get(maker, _Total())
                if old.equals(new):
                    continue
                sources = old.sources | new.sources
                own = [file for file in came | went if not sources or file.source in sources]
                causes = [file for file in own if file.is_on(day)]
                causes = causes or [file for file in own if any(file.is_on(day + timedelta(days=n)) for n in (-1, 1))]
                names = sorted({file.label for file in causes}, key=name_order)
                has_grown = day >= self.told.latest and new.hours > old.hours + 1e-6
                is_lost = new.intervals < old.intervals and not went.isdisjoint(causes)
                change = Change(
                    day=day,
                    manufacturer=maker or None,
                    kind="completed" if has_grown else "restated" if new.intervals else "removed",
                    kwh_before=round(old.kwh, 6),
                    kwh_after=round(new.kwh, 6),
                    intervals_lost=(old.intervals - new.intervals) * is_lost,
                    deliveries=names
                    if len(names) <= MOST_NAMED
                    else [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED:,} more"],
                )
                changes.append(change)
        return changes
