"""The folders of a store, its format version, and its locks."""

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

FORMAT = 2  # the version of the store's layout that this release writes
_FOLDERS = ("intervals", "held", "rejected", "reports", "journal", "_state")
_DAY_FOLDER_PREFIX = "date="


@dataclass(frozen=True)
class Store:
    """The paths in the store whose folder is `root`. Use `Store.open` to check or create that folder."""

    root: Path

    @classmethod
    def open(cls, program: Program, create: bool = False) -> Store:
        """The program's store. With `create`, the store and any of its folders that are missing are made.

        Raises `QuarterhourError` if there is no store and `create` is False, if the store has a newer format than this
        release knows, or if a new store would overwrite other folders.
        """
        store = cls(program.path(program.store))
        if store._format_file.exists():
            _check_format(store._format_file)
        elif create:
            store._create_root()
        else:
            fix = f"Run first: quarterhour backfill {program.file}"
            raise QuarterhourError("there is no store here yet", fix, store.root)
        if create:
            for folder in (*(store.root / name for name in _FOLDERS), store.staged, store.days, store.work):
                make_folder(folder)
        return store

    def _create_root(self) -> None:
        has_store_folders = any((self.root / name).exists() for name in _FOLDERS)
        # Look for store.json again, because another command may be creating the store at this moment.
        if has_store_folders and not self._format_file.exists():
            cause = "this folder has no store.json, but has folders that a store would overwrite"
            raise QuarterhourError(cause, "Point 'store' at a new folder.", self.root)
        make_folder(self.root)
        self.write_format_file()

    @property
    def _format_file(self) -> Path:
        return self.root / "store.json"

    def write_format_file(self, is_upgrading: bool = False) -> None:
        """Write `store.json` with this release's format, and with a flag while an upgrade is under way."""
        content = {"format": FORMAT, "upgrading": True} if is_upgrading else {"format": FORMAT}
        write_text(self._format_file, json.dumps(content) + "\n")

    @property
    def needs_upgrade(self) -> bool:
        """True if the store has an older format, or if its upgrade was interrupted."""
        content = json.loads(self._format_file.read_bytes())
        return int(content["format"]) < FORMAT or "upgrading" in content

    @property
    def intervals(self) -> Path:
        """The dataset of the intervals that passed the gate."""
        return self.root / "intervals"

    @property
    def held(self) -> Path:
        """The dataset of the intervals that the gate holds back."""
        return self.root / "held"

    @property
    def rejected(self) -> Path:
        """The input rows that could not be read."""
        return self.root / "rejected"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def journal(self) -> Path:
        """The MQTT messages that were received, and the stream's outbox."""
        return self.root / "journal"

    @property
    def state(self) -> Path:
        """The manifest and the three folders below. A backfill can rebuild them from the inputs and the journal."""
        return self.root / "_state"

    @property
    def staged(self) -> Path:
        """The records that have been read from the inputs, in Arrow files called segments."""
        return self.state / "staged"

    @property
    def days(self) -> Path:
        """A folder of summary tables for each day."""
        return self.state / "days"

    @property
    def work(self) -> Path:
        """The scratch folder, which `Manifest.sweep` empties."""
        return self.state / "work"

    def published_digests(self) -> dict[date, str]:
        """For each published day, a digest of the names of its files in both datasets.

        A digest that differs from the manifest's shows that the stream has written the day, or a user deleted a file.
        """
        names_by_day = defaultdict(list)
        for dataset in (self.intervals, self.held):
            for day in days_in(dataset):
                file_names = [path.name for path in files_in(day_folder(dataset, day))]
                names_by_day[day].append((dataset.name, file_names))
        return {day: digest(names_by_day[day]) for day in sorted(names_by_day)}

    @contextmanager
    def lock(self, name: str, wait: bool = False) -> Iterator[None]:
        """Hold one of the store's locks. If another process has it, `wait` for it, or else raise `StoreBusy`.

        `name` is one of these. A process that needs both `state` and `writer` takes `state` first.

        - `backfill` or `stream`: held by that command throughout, so that a second such command is refused.
        - `state`: needed to save the manifest and the reports. A backfill holds it throughout.
        - `writer`: held briefly, to change published data, seal the journal, or delete files under `_state/`.
        """
        with lock_file(self.root / f".{name}.lock", name, "this store", wait) as file:
            if name in ("backfill", "stream"):  # the message to a second command quotes this process id
                file.truncate(0)
                print(os.getpid(), file=file, flush=True)
            yield


def day_folder(dataset: Path, day: date) -> Path:
    """The folder of one local day in `dataset`, which is `Store.intervals` or `Store.held`."""
    return dataset / f"{_DAY_FOLDER_PREFIX}{day}"


def files_in(folder: Path) -> list[Path]:
    """A day folder's Parquet files by name, or none if the folder is gone, as another process may be publishing."""
    try:
        return sorted(path for path in folder.iterdir() if path.suffix == ".parquet")
    except FileNotFoundError:
        return []


def days_in(dataset: Path) -> list[date]:
    """The days that have a folder in `dataset`, in order."""
    folders = dataset.glob(f"{_DAY_FOLDER_PREFIX}????-??-??")
    return sorted(date.fromisoformat(folder.name.removeprefix(_DAY_FOLDER_PREFIX)) for folder in folders)


def _check_format(format_file: Path) -> None:
    try:
        store_format = int(json.loads(format_file.read_bytes())["format"])
    except (ValueError, KeyError, TypeError):
        fix = "Restore this file from a backup."
        raise QuarterhourError("the store's format cannot be read", fix, format_file) from None
    if store_format > FORMAT:
        cause = f"the store has format {store_format}, and this version of Quarterhour knows formats up to {FORMAT}"
        raise QuarterhourError(cause, "Upgrade Quarterhour. The store was not changed.", format_file)
