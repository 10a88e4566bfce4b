"""Read a file into records, and keep a tally that accounts for each of its rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.from_sheet import ParsedSheet, ReadSettings, parse_sheet
from quarterhour.connectors.records.observations import FileObservations
from quarterhour.connectors.records.saved import load_saved_records
from quarterhour.connectors.records.timing.clock_changes import resolve_repeated_hour
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Source

# A file is read once, and may be read again for each of its date order, its usual row length and its devices' lengths.
MOST_READ_ATTEMPTS = 4
MOST_ERROR_CHARACTERS = 200  # quoted from a connector's unexpected error


@dataclass
class Tally:
    """What was found in a file, or in a part of a file, besides the records. Each row is counted once."""

    kept: int = 0  # rows that became records
    blank: int = 0  # rows without a reading
    excluded: int = 0  # rows that the program's exclusions cover
    rejected: list[Rejection] = field(default_factory=list)
    lines: int = 0
    observations: FileObservations = field(default_factory=FileObservations)
    # The records in the repeated autumn hour. They can be placed only once the whole file has been read.
    undecided: list[pa.Table] = field(default_factory=list)
    valid_from: int | None = None  # as in `ParsedSheet`

    @property
    def read(self) -> int:
        """The number of rows that were read."""
        return self.kept + self.blank + self.excluded + len(self.rejected)

    def count(self, parsed: ParsedSheet) -> pa.Table:
        """Add a sheet to the tally, and return those of its records that are not in the repeated hour."""
        self.extend(
            Tally(
                kept=parsed.records.num_rows,
                blank=parsed.blank,
                excluded=parsed.excluded,
                observations=parsed.observations,
                valid_from=parsed.valid_from,
            )
        )
        self.rejected += parsed.rejected
        if parsed.clock_rollback is None:
            return parsed.records
        is_repeated = parsed.clock_rollback > 0
        self.undecided.append(
            parsed.records.append_column("clock_rollback", [parsed.clock_rollback]).filter(is_repeated)
        )
        return parsed.records.filter(~is_repeated)

    def extend(self, following: Tally) -> None:
        """Add the tally of the next part of the file, whose lines were counted from that part's own start."""
        self.kept += following.kept
        self.blank += following.blank
        self.excluded += following.excluded
        self.rejected += [replace(rejection, line=rejection.line + self.lines) for rejection in following.rejected]
        self.lines += following.lines
        self.observations.add(following.observations)
        self.undecided += following.undecided
        self.valid_from = min(filter(None, (self.valid_from, following.valid_from)), default=None)

    def repeated_hour(self) -> list[pa.Table]:
        """The records that `count` held back, each placed in its pass of the repeated hour. Call it on a whole file."""
        if not self.undecided:
            return []
        return [resolve_repeated_hour(concat_tables(self.undecided), self.observations.is_newest_first)]

    def warnings(self, source: Source) -> list[str]:
        """What the user should know about the whole file. Raises `UnreadableFile` if the file cannot be trusted."""
        notes = self.observations.warnings(source)
        if not (self.kept or self.rejected or self.excluded):
            notes.append("the file holds no readings. If it should, fetch it again")
        return notes


def read_records(
    file: InputFile, connector: Connector, settings: ReadSettings, tally: Tally, file_id: int
) -> Iterator[pa.Table]:
    """Read a file's records, a batch at a time, and count its rows in `tally`.

    The records in the repeated autumn hour are not among the batches: get them from `tally.repeated_hour()` afterwards.
    `file_id` goes in each record's `file` column.
    """
    if file.holds_records:
        records, tally.excluded = load_saved_records(file, settings, file_id)
        tally.kept = records.num_rows
        yield records
        return
    last_line = 0
    for sheet in connector.read(file):
        last_line = sheet.last_line
        yield tally.count(parse_sheet(sheet, settings, file_id))
    tally.lines = last_line


def read_whole_file(
    file: InputFile, connector: Connector, settings: ReadSettings, file_id: int
) -> tuple[list[pa.Table], Tally]:
    """Read all of a file's records into memory. The file is read again if a part of it was read on a wrong guess."""
    for _ in range(MOST_READ_ATTEMPTS):
        tally = Tally()
        batches = list(read_records(file, connector, settings, tally, file_id))
        if not (conventions := tally.observations.reread_with(settings.source)):
            return [*batches, *tally.repeated_hour()], tally
        settings = replace(settings, conventions=conventions)
    raise UnreadableFile("the file changed while it was read", "Try again when it is complete.")


@contextmanager
def unreadable_on_failure() -> Iterator[None]:
    """Turn a connector's unexpected error into `UnreadableFile`, so that one file cannot stop the other files."""
    try:
        yield
    except (UnreadableFile, MemoryError):
        raise
    except Exception as error:
        cause = f"the connector failed on this file ({type(error).__name__}: {str(error)[:MOST_ERROR_CHARACTERS]})"
        raise UnreadableFile(cause, "Check the source's 'connector', or report it with a sample.") from None
