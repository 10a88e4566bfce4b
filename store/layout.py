"""Where everything lies in a store, its format version, and its locks."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import digest, lock_file, make_folder, write_text

FORMAT = 2
_FOLDERS = ("intervals", "held", "rejected", "reports", "journal", "_state")


@dataclass(frozen=True)
class Store:
    root: Path

    @classmethod
    def open(cls, program: Program, create: bool = False) -> Store:
        store = cls(program.path(program.store))
        marker = store.root / "store.json"
        if marker.exists():
            _check_format(marker)
        elif not create:
            fix = f"Run first: quarterhour backfill {program.file}"
            raise QuarterhourError("there is no store here yet", fix, store.root)
        elif any((store.root / name).exists() for name in _FOLDERS) and not marker.exists():
            cause = "this folder has no store.json, but has folders that a store would overwrite"
            raise QuarterhourError(cause, "Point 'store' at a new folder.", store.root)
        else:
            make_folder(store.root)
            store.mark()
        if create:
            for folder in (*(store.root / name for name in _FOLDERS), store.staged, store.days, store.work):
                make_folder(folder)
        return store

    def mark(self, is_upgrading: bool = False) -> None:
        marker = {"format": FORMAT} | ({"upgrading": True} if is_upgrading else {})
        write_text(self.root / "store.json", json.dumps(marker) + "\n")

    @property
    def needs_upgrade(self) -> bool:
        marker = json.loads((self.root / "store.json").read_bytes())
        return int(marker["format"]) < FORMAT or "upgrading" in marker

    @property
    def intervals(self) -> Path:
        return self.root / "intervals"

    @property
    def held(self) -> Path:
        return self.root / "held"

    @property
    def rejected(self) -> Path:
        return self.root / "rejected"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def journal(self) -> Path:
        return self.root / "journal"

    @property
    def state(self) -> Path:
        """All of it can be rebuilt from the inputs and the journal."""
        return self.root / "_state"

    @property
    def staged(self) -> Path:
        return self.state / "staged"

    @property
    def days(self) -> Path:
        return self.state / "days"

    @property
    def work(self) -> Path:
        """Scratch space, which any sweep empties."""
        return self.state / "work"

    def published(self) -> dict[date, str]:
        """For each day, a digest of its files' names. It shows that the stream wrote a day, or a user deleted one."""
        names = defaultdict(list)
        for dataset in (self.intervals, self.held):
            for day in days_in(dataset):
                names[day].append((dataset.name, [path.name for path in files_in(day_folder(dataset, day))]))
        return {day: digest(names[day]) for day in sorted(names)}

    @contextmanager
    def lock(self, name: str, wait: bool = False) -> Iterator[None]:
        """`backfill` and `stream` each admit one process. The others are taken in this order.

        `state` is the right to save the manifest and the reports, and a backfill has it throughout. `writer` is held
        briefly, while published data changes, the journal is sealed, or files under `_state` are deleted.
        """
        with lock_file(self.root / f".{name}.lock", name, "this store", wait) as file:
            if name in ("backfill", "stream"):
                file.truncate(0)
                print(os.getpid(), file=file, flush=True)
            yield


def day_folder(dataset: Path, day: date) -> Path:
    return dataset / f"date={day}"


def files_in(folder: Path) -> list[Path]:
    """A day's Parquet files. Its folder may be gone at any moment, as another process publishes."""
    try:
        return sorted(path for path in folder.iterdir() if path.suffix == ".parquet")
    except FileNotFoundError:
        return []


def days_in(dataset: Path) -> list[date]:
    return sorted(date.fromisoformat(folder.name[5:]) for folder in dataset.glob("date=????-??-??"))


def _check_format(marker: Path) -> None:
    try:
        found = int(json.loads(marker.read_bytes())["format"])
    except (ValueError, KeyError, TypeError):
        raise QuarterhourError(
            "the store's format cannot be read", "Restore this file from a backup.", marker
        ) from None
    if found > FORMAT:
        cause = f"the store has format {found}, and this version of Quarterhour knows formats up to {FORMAT}"
        raise QuarterhourError(cause, "Upgrade Quarterhour. The store was not changed.", marker)
