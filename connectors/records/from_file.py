"""Read a file into records, keeping the tally that accounts for its rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.clock_changes import resolve_repeated_hour
from quarterhour.connectors.records.from_sheet import ParsedSheet, ReadSettings, parse_sheet
from quarterhour.connectors.records.observations import FileObservations
from quarterhour.connectors.records.saved import load_saved
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Source

MOST_READINGS = 4  # once, and once more each for the date order, the usual row length and the devices' own


@dataclass
class Tally:
    """What reading a file, or a part of it, found besides the records."""

    kept: int = 0
    blank: int = 0
    excluded: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    lines: int = 0
    evidence: FileObservations = field(default_factory=FileObservations)
    undecided: list[pa.Table] = field(default_factory=list)  # rows in the repeated hour, which need the whole file
    valid_from: int | None = None

    @property
    def read(self) -> int:
        return self.kept + self.blank + self.excluded + len(self.rejected)

    def count(self, parsed: ParsedSheet) -> pa.Table:
        """Add a sheet, and return those of its records whose times are certain."""
        self.extend(
            Tally(parsed.records.num_rows, parsed.blank, parsed.excluded, [], 0, parsed.evidence, [], parsed.valid_from)
        )
        self.rejected += parsed.rejected
        if parsed.setback is None:
            return parsed.records
        is_repeated = parsed.setback > 0
        self.undecided.append(parsed.records.append_column("setback", [parsed.setback]).filter(is_repeated))
        return parsed.records.filter(~is_repeated)

    def extend(self, following: Tally) -> None:
        """Add the next part of the file, whose lines are counted from its own start."""
        self.kept += following.kept
        self.blank += following.blank
        self.excluded += following.excluded
        self.rejected += [replace(rejection, line=rejection.line + self.lines) for rejection in following.rejected]
        self.lines += following.lines
        self.evidence.add(following.evidence)
        self.undecided += following.undecided
        self.valid_from = min(filter(None, (self.valid_from, following.valid_from)), default=None)

    def repeated_hour(self) -> list[pa.Table]:
        return (
            [resolve_repeated_hour(concat_tables(self.undecided), self.evidence.direction < 0)]
            if self.undecided
            else []
        )

    def warnings(self, source: Source) -> list[str]:
        """What the user should know about the whole file. Raises `UnreadableFile` if it cannot be trusted."""
        notes = self.evidence.warnings(source)
        if not (self.kept or self.rejected or self.excluded):
            notes.append("the file holds no readings. If it should, fetch it again")
        return notes


def read_records(
    file: InputFile, connector: Connector, settings: ReadSettings, tally: Tally, file_id: int
) -> Iterator[pa.Table]:
    """A file's records, a batch at a time. Those in the repeated hour wait in `tally`."""
    if file.holds_records:
        records, tally.excluded = load_saved(file, settings, file_id)
        tally.kept = records.num_rows
        yield records
        return
    last_line = 0
    for sheet in connector.read(file):
        last_line = sheet.last_line
        yield tally.count(parse_sheet(sheet, settings, file_id))
    tally.lines = last_line


def read_whole(
    file: InputFile, connector: Connector, settings: ReadSettings, file_id: int
) -> tuple[list[pa.Table], Tally]:
    """All of a file's records in memory."""
    for _ in range(MOST_READINGS):
        tally = Tally()
        batches = list(read_records(file, connector, settings, tally, file_id))
        if not (conventions := tally.evidence.reread_with(settings.source)):
            return [*batches, *tally.repeated_hour()], tally
        settings = replace(settings, conventions=conventions)
    raise UnreadableFile("the file changed while it was read", "Try again when it is complete.")


@contextmanager
def unreadable_on_failure() -> Iterator[None]:
    """A connector that trips over one file, another package's perhaps, must not stop the other files."""
    try:
        yield
    except (UnreadableFile, MemoryError):
        raise
    except Exception as error:
        cause = f"the connector failed on this file ({type(error).__name__}: {str(error)[:200]})"
        raise UnreadableFile(cause, "Check the source's 'connector', or report it with a sample.") from None
