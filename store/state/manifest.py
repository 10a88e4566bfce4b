"""The manifest: which files have been read, where their records are staged, and what each day was computed from.

It is saved as `_state/manifest.json`, and the fields of the models here are the keys of that file. Times are in
milliseconds since 1970 UTC, and a day number counts local days from 1970-01-01. A digest is a short hash of some
inputs: work is done again when the saved digest differs from the digest of the present inputs.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from pydantic import AliasChoices, BaseModel, Field, ValidationError

from quarterhour.conversion.carry_over.outages import HourlyActivity
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import remove, write_text
from quarterhour.store.layout import Store


class FilePart(BaseModel):
    """A range of a large file that one task read. `explain` uses it to find a record's line without reading it all."""

    bundle: str  # the name of the task. The names of the segments that the task wrote begin with it
    byte_range: tuple[int, int]  # the part has the lines that begin at or after the first offset, and before the second
    lines_before: int  # how many lines of the file come before the part


class FileEntry(BaseModel):
    """The result of reading one input file once."""

    # Which file was read.
    id: int  # the `file` column of its records. Each reading gets a new id, so an id always means the same records
    source: str  # the name of the source that the file belongs to
    label: str  # the file's name in messages and reports. A member of a zip file is "name.zip!member.csv"
    is_journal: bool = False  # True for a sealed file of MQTT messages
    arrival: int = 0  # the delivery's number in the archive, or 0 if the file was not read from an archive

    # The file is read again when its signature or its settings change, or when `valid_from` has passed.
    signature: str = ""  # the sizes and times of the file and its companions, or a digest of their archived contents
    settings: str = ""  # a digest of the settings and the code that the file was read with
    companions: list[str] = []  # the paths of the other files that this file lists, which were read with it

    # What the file had in it.
    parts: list[FilePart] = []  # the ranges in which a large file was read. It is empty if one task read the whole file
    days: list[tuple[int, int]] = []  # the first and last day number of each run of consecutive days with records
    latest: int | None = None  # the time at which the file's last record ends
    manufacturers: list[str] = []  # the manufacturers that its records name, spelled as in the file
    # For state changes, which devices reported in each hour: a packed `HourlyActivity`, from which outages are found.
    # Manifests of release 0.2.0 have it under the key "heard".
    packed_activity: str = Field(default="", validation_alias=AliasChoices("packed_activity", "heard"))

    # What became of the file's rows.
    read: int = 0  # how many records were read
    excluded: int = 0  # how many rows the program's exclusions took out
    blank: int = 0  # how many rows had no value
    rejected: int = 0  # how many rows could not be read, and went to `rejected/`
    first_rejection: str = ""  # the line of the first rejected row, and the reason
    warnings: list[str] = []  # messages for the user about what was assumed or left out
    error: str = ""  # why the file as a whole cannot be read. None of its records is then used
    damage: str = ""  # a message if the file's copy in the archive is missing or damaged
    valid_from: int | None = None  # the earliest time at which a row that was rejected as future would be accepted

    @property
    def key(self) -> tuple[str, str, int]:
        """The source, label and arrival, which identify the input however often it is read."""
        return self.source, self.label, self.arrival

    @property
    def day_numbers(self) -> list[int]:
        """The number of every day on which the file has records."""
        return [day for first, last in self.days for day in range(first, last + 1)]


class Segment(BaseModel):
    """One Arrow file of staged records, all from one source."""

    name: str  # the file's name in `_state/staged/`
    source: str  # the name of the source
    files: list[int]  # the ids of the input files that have records in the segment
    spans: dict[int, tuple[int, int]]  # by day number, the time at which its records start and the time they end
    carries: bool = False  # True if it has state changes or register readings, which affect other days too


class DayEntry(BaseModel):
    """What one published day was computed from, and how many intervals it has."""

    folder: str  # the name of the day's folder of summary tables, in `_state/days/`
    inputs: str  # a digest of the day's records and settings. It is blank while the day is being replaced
    roster: str  # a digest of the enrollment and the catalogue of models that the day was last checked against
    judged: str = ""  # a digest of everything that the day's verdicts depend on, including the earlier days
    holds: str = ""  # a digest of the verdicts that hold back intervals of the day
    published: str  # a digest of the names of the day's Parquet files, from `Store.published_digests`
    passed: int  # how many intervals the day has in `intervals/`
    held: int  # how many intervals the day has in `held/`


class Manifest(BaseModel):
    """The content of `_state/manifest.json`. Saving it needs the store's `state` lock."""

    next_file_id: int = 0  # the id that the next reading of a file gets
    fetch_failures: dict[str, str] = {}  # by source, what went wrong when the last backfill fetched its files
    load_failure: str = ""  # why the last backfill could not load the warehouse
    files: list[FileEntry] = []  # the latest reading of each input
    segments: list[Segment] = []  # the staged records of those inputs, in the order in which they were added
    days: dict[date, DayEntry] = {}  # the local days that a backfill has computed
    published_until: dict[str, int] = {}  # by source, the horizon up to which the last backfill published: `horizons`
    reported_days: tuple[date, date] | None = None  # the first and the last day that the last report covered
    checked_at: int | None = None  # the time that the last backfill took as the present, to judge what data was due
    verified: dict[str, str] = {}  # by hash, the size and times of each archive object when it was last found intact
    # A digest of all the program's inputs. It is set once every day and the report are up to date with those inputs,
    # and a backfill that computes the same digest has nothing to do.
    inputs_digest: str = ""

    @classmethod
    def load(cls, store: Store) -> Manifest:
        """The store's saved manifest, or an empty manifest if it has none."""
        path = _manifest_path(store)
        try:
            return cls.model_validate_json(path.read_bytes()) if path.exists() else cls()
        except ValidationError:
            fix = "Delete the _state folder and run a backfill, which rebuilds it from the inputs."
            raise QuarterhourError("the store's manifest is damaged", fix, path) from None

    def save(self, store: Store) -> None:
        write_text(_manifest_path(store), self.model_dump_json(exclude_defaults=True))

    def latest_record_end(self, source: str) -> int | None:
        """The time at which the source's last record ends, or None if the source has no records."""
        return max((file.latest for file in self.files if file.source == source and file.latest), default=None)

    def activity(self, source: str) -> HourlyActivity:
        """Which of the source's devices sent a state change in each hour, over all of the source's files."""
        packed = [file.packed_activity for file in self.files if file.source == source and file.packed_activity]
        return HourlyActivity.join([HourlyActivity.unpack(text) for text in packed])

    def horizons(self, watermarks: Mapping[str, int]) -> dict[str, int]:
        """The horizon of each source that has files: the time up to which its devices' last states are carried.

        That is the end of the source's last record, or the stream's watermark for the source if that is later.
        """
        sources = {file.source for file in self.files}
        return {source: max(self.latest_record_end(source) or 0, watermarks.get(source, 0)) for source in sources}

    def summary_folders(self, store: Store) -> dict[date, Path]:
        """The folder of summary tables of each day that has intervals, in the order of the days."""
        days = sorted(self.days.items())
        return {day: store.days / entry.folder for day, entry in days if entry.passed or entry.held}

    def ids_of_lost_files(self, store: Store) -> set[int]:
        """The ids of the files that must be read again, because a segment with their records has been deleted."""
        lost_segments = [segment for segment in self.segments if not (store.staged / segment.name).exists()]
        return {file_id for segment in lost_segments for file_id in segment.files}

    def replace_files(self, files: list[FileEntry]) -> None:
        """Replace the list of files, drop the segments that no readable file needs, and mark the store as outdated."""
        self.files = files
        readable_ids = {file.id for file in self.files if not file.error}
        self.segments = [segment for segment in self.segments if not readable_ids.isdisjoint(segment.files)]
        self.inputs_digest = ""

    @property
    def spellings(self) -> list[str]:
        """Every spelling of a manufacturer's name that occurs in the readable files, sorted."""
        return sorted({name for file in self.files if not file.error for name in file.manufacturers})

    def touch(self, store: Store) -> None:
        """Renew the saved manifest's modification time, which tells a running stream to read the store again.

        Unlike saving, this works on a full disk. The manifest is saved only if the store has none yet.
        """
        path = _manifest_path(store)
        if path.exists():
            path.touch()
        else:
            self.save(store)

    def sweep(self, store: Store) -> None:
        """Delete the scratch files, and the segments and day folders that this manifest does not name.

        The caller holds the `writer` lock.
        """
        self.touch(store)
        names_in_use = {segment.name for segment in self.segments} | {entry.folder for entry in self.days.values()}
        for folder in (store.staged, store.days, store.work):
            for path in folder.iterdir():
                if path.name not in names_in_use:
                    remove(path)


def _manifest_path(store: Store) -> Path:
    return store.state / "manifest.json"


def day_runs(days: list[int]) -> list[tuple[int, int]]:
    """Group sorted, distinct day numbers into runs of consecutive days: [3, 4, 5, 9] gives [(3, 5), (9, 9)]."""
    runs: list[tuple[int, int]] = []
    for day in days:
        if runs and runs[-1][1] + 1 == day:
            runs[-1] = (runs[-1][0], day)
        else:
            runs.append((day, day))
    return runs
