"""The run manifest: which files have been read, where their records are staged, and what each day was made from."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from pydantic import AliasChoices, BaseModel, Field, ValidationError

from quarterhour.conversion.outages import HourlyActivity
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import remove, write_text
from quarterhour.store.layout import Store


class Part(BaseModel):
    """A stretch of a large file, which one task read."""

    bundle: str  # the names of its segments begin with this
    byte_range: tuple[int, int]
    lines_before: int


class FileEntry(BaseModel):
    """One reading of one file. A file that changes gets a new id, so an id always means the same records."""

    id: int
    source: str
    label: str
    is_journal: bool = False
    arrival: int = 0  # the delivery's number in the archive
    signature: str = ""
    settings: str = ""  # a digest of the settings that it was read with
    companions: list[str] = []
    parts: list[Part] = []
    days: list[tuple[int, int]] = []  # runs of day numbers, inclusive
    latest: int | None = None  # when its last record ends
    manufacturers: list[str] = []
    # The file's `HourlyActivity`, packed. Manifests of release 0.2.0 have it under the key "heard".
    packed_activity: str = Field(default="", validation_alias=AliasChoices("packed_activity", "heard"))
    read: int = 0
    excluded: int = 0
    blank: int = 0
    rejected: int = 0
    first_rejection: str = ""
    warnings: list[str] = []
    error: str = ""
    damage: str = ""  # to its copy in the archive
    valid_from: int | None = None  # when a row that was rejected as future stops being so

    @property
    def key(self) -> tuple[str, str, int]:
        return self.source, self.label, self.arrival

    @property
    def day_numbers(self) -> list[int]:
        return [day for first, last in self.days for day in range(first, last + 1)]


class Segment(BaseModel):
    """A staged Arrow file, with records from one source."""

    name: str
    source: str
    files: list[int]
    spans: dict[int, tuple[int, int]]  # by day number: the time that its records cover
    carries: bool = False


class DayEntry(BaseModel):
    folder: str  # under `_state/days`
    inputs: str  # a digest of the records and settings; blank while the day is being published
    roster: str  # a digest of the enrollment and catalogue that it was last checked against
    judged: str = ""  # a digest of all that its verdicts rest on, earlier days included
    holds: str = ""  # a digest of what is held
    published: str  # a digest of the names of its Parquet files
    passed: int
    held: int


class Manifest(BaseModel):
    next_file_id: int = 0
    fetch_failures: dict[str, str] = {}  # of the last backfill, by source
    load_failure: str = ""  # why it could not load the warehouse
    files: list[FileEntry] = []
    segments: list[Segment] = []
    days: dict[date, DayEntry] = {}
    published_until: dict[str, int] = {}  # by source: the horizon of the last backfill
    reported_days: tuple[date, date] | None = None
    checked_at: int | None = None  # the time by which the last backfill judged what was due
    verified: dict[str, str] = {}  # the signatures of the archive's files when they were last found whole
    inputs_digest: str = ""  # a digest of all the inputs, once a run has brought every day and the report up to them

    @classmethod
    def load(cls, store: Store) -> Manifest:
        path = store.state / "manifest.json"
        try:
            return cls.model_validate_json(path.read_bytes()) if path.exists() else cls()
        except ValidationError:
            fix = "Delete the _state folder and run a backfill, which rebuilds it from the inputs."
            raise QuarterhourError("the store's manifest is damaged", fix, path) from None

    def save(self, store: Store) -> None:
        write_text(store.state / "manifest.json", self.model_dump_json(exclude_defaults=True))

    def latest(self, source: str) -> int | None:
        return max((file.latest for file in self.files if file.source == source and file.latest), default=None)

    def activity(self, source: str) -> HourlyActivity:
        return HourlyActivity.join(
            [
                HourlyActivity.unpack(file.packed_activity)
                for file in self.files
                if file.source == source and file.packed_activity
            ]
        )

    def horizons(self, watermarks: Mapping[str, int]) -> dict[str, int]:
        """By source, when its states end: at its latest record, or at the stream's watermark if that is later."""
        return {
            name: max(self.latest(name) or 0, watermarks.get(name, 0)) for name in {file.source for file in self.files}
        }

    def folders(self, store: Store) -> dict[date, Path]:
        """The summaries of the days that have intervals, in order."""
        return {day: store.days / entry.folder for day, entry in sorted(self.days.items()) if entry.passed + entry.held}

    def lost_files(self, store: Store) -> set[int]:
        """The ids of files whose staged records somebody has deleted."""
        return {
            file for segment in self.segments if not (store.staged / segment.name).exists() for file in segment.files
        }

    def keep_only(self, files: list[FileEntry]) -> None:
        self.files = files
        alive = {file.id for file in self.files if not file.error}
        self.segments = [segment for segment in self.segments if not alive.isdisjoint(segment.files)]
        self.inputs_digest = ""

    @property
    def spellings(self) -> list[str]:
        return sorted({name for file in self.files if not file.error for name in file.manufacturers})

    def touch(self, store: Store) -> None:
        """Tell a stream to look at the store again. It works on a full disk too."""
        if (path := store.state / "manifest.json").exists():
            path.touch()
        else:
            self.save(store)

    def sweep(self, store: Store) -> None:
        """Delete whatever under `_state` this manifest does not refer to. The caller holds the writer's lock."""
        self.touch(store)
        wanted = {segment.name for segment in self.segments} | {entry.folder for entry in self.days.values()}
        for folder in (store.staged, store.days, store.work):
            for path in folder.iterdir():
                if path.name not in wanted:
                    remove(path)


def day_runs(days: list[int]) -> list[tuple[int, int]]:
    """Sorted, distinct day numbers as runs of consecutive ones."""
    runs: list[tuple[int, int]] = []
    for day in days:
        if runs and runs[-1][1] + 1 == day:
            runs[-1] = (runs[-1][0], day)
        else:
            runs.append((day, day))
    return runs
