"""The journal keeps every MQTT message that the stream has received, numbered in sequence from 1.

Messages are first written to SQLite. Sealing later moves a range of them into Parquet files, one for each source,
which the backfill reads like any other input. Only `erase` ever changes a sealed file.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.database import connect, purge_deleted_rows, transaction
from quarterhour.store.disk import atomic_write, make_folder
from quarterhour.store.layout import Store

# `messages` has the messages that are not sealed yet, and `seals` the first and last sequence number of each seal.
# `watermarks` has the time up to which the stream has closed each source's intervals.
# `receipts` has the checksum of the last message with each MQTT packet id, so that a redelivery is recognised.
_CREATE_TABLES = """
CREATE TABLE IF NOT EXISTS messages (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT, source TEXT, topic TEXT, received INTEGER, payload BLOB, size INTEGER
);
CREATE TABLE IF NOT EXISTS seals (first INTEGER PRIMARY KEY, last INTEGER);
CREATE TABLE IF NOT EXISTS watermarks (source TEXT PRIMARY KEY, time INTEGER);
CREATE TABLE IF NOT EXISTS receipts (packet INTEGER PRIMARY KEY, checksum INTEGER);
"""
_DATABASE_NAME = "journal.sqlite"
# The stream seals the journal when the unsealed messages reach either of these limits.
SEAL_MESSAGES = 100_000
SEAL_BYTES = 64 << 20


class JournalEntry(NamedTuple):
    """One message in the journal. The fields are also the columns of a sealed file."""

    sequence: int
    source: str
    topic: str
    received: int  # milliseconds since 1970 UTC
    payload: bytes  # only the beginning of an oversized message is kept
    size: int  # the bytes of the whole message as it was sent


class Journal:
    """A connection to a store's journal, which is created if needed. Use it from one thread at a time."""

    def __init__(self, store: Store) -> None:
        self._store = store
        try:
            self._database = connect(store.journal / _DATABASE_NAME, _CREATE_TABLES)
        except sqlite3.DatabaseError as error:
            fix = "Check the disk's free space, or restore the journal from a backup."
            raise QuarterhourError(f"the journal cannot be opened ({error})", fix, store.journal) from None

    @staticmethod
    def exists(store: Store) -> bool:
        return (store.journal / _DATABASE_NAME).exists()

    def close(self) -> None:
        self._database.close()

    def append(
        self, messages: Sequence[tuple[str, str, int, bytes, int]], receipts: Sequence[tuple[int, int]] = ()
    ) -> None:
        """Add messages and their receipts in one transaction, which is on the disk when this returns.

        Args:
            messages: For each message, its source, topic, time received, payload and size, as in `JournalEntry`.
            receipts: The packet id and the checksum of each message that the broker may deliver again.
        """
        with transaction(self._database):
            self._database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?)", messages)
            self._database.executemany("REPLACE INTO receipts VALUES (?, ?)", receipts)

    def has_receipt(self, packet: int, checksum: int) -> bool:
        """True if the last message that came with this MQTT packet id had this checksum."""
        query = "SELECT count(*) FROM receipts WHERE packet = ? AND checksum = ?"
        return self._query_integer(query, packet, checksum) > 0

    @property
    def last_sequence(self) -> int:
        """The sequence number of the latest message, or 0 if there has been none."""
        return self._query_integer("SELECT max(seq) FROM sqlite_sequence")

    @property
    def last_sealed_sequence(self) -> int:
        """The sequence number of the latest message that has been sealed, or 0 if none has."""
        return self._query_integer("SELECT max(last) FROM seals")

    def batch_end(self, after: int, limit: int) -> int:
        """The sequence number at which to end a batch that follows the message `after`. It is at most `limit`.

        A batch of sealed messages ends with its seal. Any other batch is halved until its payloads fit in `SEAL_BYTES`,
        or until it has one message.
        """
        if end_of_seal := self._query_integer("SELECT min(last) FROM seals WHERE last > ?", after):
            return min(end_of_seal, limit)
        payload_bytes_query = "SELECT sum(length(payload)) FROM messages WHERE sequence > ? AND sequence <= ?"
        end = limit
        while end > after + 1 and self._query_integer(payload_bytes_query, after, end) > SEAL_BYTES:
            end = (after + end) // 2
        return end

    def read(self, after: int, last: int) -> list[JournalEntry]:
        """The messages with a sequence number above `after` and up to `last`, in order, whether sealed or not."""
        if last <= after:
            return []
        messages_query = "SELECT * FROM messages WHERE sequence > ? AND sequence <= ? ORDER BY sequence"
        seals_query = "SELECT first FROM seals WHERE last > ? AND first <= ?"
        with self._database:
            self._database.execute("BEGIN")  # so that another process cannot seal messages between the two queries
            unsealed = list(map(JournalEntry._make, self._database.execute(messages_query, (after, last))))
            seals = self._database.execute(seals_query, (after, last)).fetchall()
        paths = [path for (first,) in seals for path in self._files_of_seal(first)]
        sealed = sorted(entry for path in paths for entry in read_sealed(path) if after < entry.sequence <= last)
        return sealed + unsealed

    def seal(self, through: int | None = None) -> None:
        """Move the messages up to the sequence number `through`, or all of them, from SQLite into Parquet files.

        The caller holds the `writer` lock. A file is named after the first message of its seal, so the files of a seal
        that was interrupted are replaced by the next attempt.
        """
        through = self.last_sequence if through is None else through
        while (after := self.last_sealed_sequence) < through:
            entries = self.read(after, self.batch_end(after, min(after + 2 * SEAL_MESSAGES, through)))
            first, last = after + 1, entries[-1].sequence
            for leftover in self._files_of_seal(first):
                leftover.unlink()
            for source in {entry.source for entry in entries}:
                path = self._store.root / sealed_label(source, first)
                write_sealed(path, [entry for entry in entries if entry.source == source], self._store.work)
            with transaction(self._database):
                self._database.execute("INSERT INTO seals VALUES (?, ?)", (first, last))
                self._database.execute("DELETE FROM messages WHERE sequence <= ?", (last,))

    def purge_sealed_messages(self) -> None:
        """Remove every trace of the sealed messages from the SQLite files."""
        purge_deleted_rows(self._database)

    def watermarks(self) -> dict[str, int]:
        """By source, the time up to which the stream has closed intervals, in milliseconds since 1970 UTC."""
        return dict(self._database.execute("SELECT source, time FROM watermarks ORDER BY source"))

    def save_watermarks(self, watermarks: dict[str, int]) -> None:
        """Save the watermarks of some sources. Other sources keep theirs."""
        with transaction(self._database):
            self._database.executemany("REPLACE INTO watermarks VALUES (?, ?)", watermarks.items())

    def _files_of_seal(self, first: int) -> list[Path]:
        return list(self._store.journal.glob(f"*/{_sealed_file_name(first)}"))

    def _query_integer(self, query: str, *parameters: int) -> int:
        """The single value that a query returns, with 0 for NULL."""
        return int(self._database.execute(query, parameters).fetchall()[0][0] or 0)


def sealed_label(source: str, first: int) -> str:
    """The path, from the store's root, of a source's file in the seal that begins with the sequence number `first`."""
    return f"journal/{source}/{_sealed_file_name(first)}"


def _sealed_file_name(first: int) -> str:
    return f"{first:012}.parquet"


def read_sealed(path: Path) -> list[JournalEntry]:
    """The messages in one sealed file."""
    import pyarrow.parquet as pq  # imported late, because a backfill with nothing to do never needs it

    columns = [column.to_pylist() for column in pq.ParquetFile(path).read(use_threads=False).columns]
    return list(map(JournalEntry._make, zip(*columns, strict=True)))


def write_sealed(path: Path, entries: Sequence[JournalEntry], scratch: Path) -> None:
    """Write at least one message to a sealed file atomically, by way of a temporary file in the folder `scratch`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    make_folder(path.parent)
    columns = [list(column) for column in zip(*entries, strict=True)]
    table = pa.table(columns, names=list(JournalEntry._fields))
    with atomic_write(path, scratch) as temporary:
        pq.write_table(table, temporary, compression="zstd", write_statistics=False)
