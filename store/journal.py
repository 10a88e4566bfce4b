"""The MQTT journal. Messages land in SQLite, and are later sealed into Parquet files that never change."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import make_folder, replacing
from quarterhour.store.layout import Store

_TABLES = """
CREATE TABLE IF NOT EXISTS messages (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT, source TEXT, topic TEXT, received INTEGER, payload BLOB, size INTEGER
);
CREATE TABLE IF NOT EXISTS seals (first INTEGER PRIMARY KEY, last INTEGER);
CREATE TABLE IF NOT EXISTS watermarks (source TEXT PRIMARY KEY, time INTEGER);
CREATE TABLE IF NOT EXISTS receipts (packet INTEGER PRIMARY KEY, checksum INTEGER);
"""
SEAL_MESSAGES = 100_000
SEAL_BYTES = 64 << 20


class Entry(NamedTuple):
    sequence: int
    source: str
    topic: str
    received: int
    payload: bytes
    size: int  # of the whole message. An oversized one keeps only its beginning.


def connect(path: Path, tables: str) -> sqlite3.Connection:
    """A database whose commits are on the disk before they return."""
    database = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
    database.executescript(
        f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {16 << 20}; {tables}"
    )
    return database


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


class Journal:
    """One connection, for one thread at a time."""

    def __init__(self, store: Store) -> None:
        self._store = store
        try:
            self._database = connect(store.journal / "journal.sqlite", _TABLES)
        except sqlite3.DatabaseError as error:
            fix = "Check the disk's free space, or restore the journal from a backup."
            raise QuarterhourError(f"the journal cannot be opened ({error})", fix, store.journal) from None

    @staticmethod
    def exists(store: Store) -> bool:
        return (store.journal / "journal.sqlite").exists()

    def close(self) -> None:
        self._database.close()

    def append(
        self, messages: Sequence[tuple[str, str, int, bytes, int]], receipts: Sequence[tuple[int, int]] = ()
    ) -> None:
        """Make messages durable: the fields of `Entry` after `sequence`. Receipts are (packet id, checksum)."""
        with transaction(self._database):
            self._database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?)", messages)
            self._database.executemany("REPLACE INTO receipts VALUES (?, ?)", receipts)

    def has_receipt(self, packet: int, checksum: int) -> bool:
        return bool(self._one("SELECT count(*) FROM receipts WHERE packet = ? AND checksum = ?", packet, checksum))

    @property
    def last(self) -> int:
        return self._one("SELECT max(seq) FROM sqlite_sequence")

    @property
    def sealed(self) -> int:
        """The last message that has left SQLite."""
        return self._one("SELECT max(last) FROM seals")

    def batch_end(self, after: int, limit: int) -> int:
        """The last message of the next batch, which is of bounded size and goes no further than `limit`."""
        if sealed := self._one("SELECT min(last) FROM seals WHERE last > ?", after):
            return min(sealed, limit)
        size = "SELECT sum(length(payload)) FROM messages WHERE sequence > ? AND sequence <= ?"
        while limit > after + 1 and self._one(size, after, limit) > SEAL_BYTES:
            limit = (after + limit) // 2
        return limit

    def read(self, after: int, last: int) -> list[Entry]:
        """Some messages in order, wherever they are by now."""
        with self._database:
            self._database.execute("BEGIN")
            query = "SELECT * FROM messages WHERE sequence > ? AND sequence <= ? ORDER BY sequence"
            live = list(map(Entry._make, self._database.execute(query, (after, last))))
            seals = self._database.execute(
                "SELECT first FROM seals WHERE last > ? AND first <= ?", (after, last)
            ).fetchall()
        paths = [
            path for (first,) in seals if last > after for path in self._store.journal.glob(f"*/{first:012}.parquet")
        ]
        return sorted(entry for path in paths for entry in read_sealed(path) if after < entry.sequence <= last) + live

    def seal(self, through: int | None = None) -> None:
        """Move messages into a Parquet file for each source. The caller holds the writer's lock.

        A file is named after the first message of its seal, so a seal that was cut short is overwritten.
        """
        through = self.last if through is None else through
        while (after := self.sealed) < through:
            entries = self.read(after, self.batch_end(after, min(after + 2 * SEAL_MESSAGES, through)))
            for stale in self._store.journal.glob(f"*/{after + 1:012}.parquet"):
                stale.unlink()
            for source in {entry.source for entry in entries}:
                path = self._store.root / sealed_label(source, after + 1)
                write_sealed(path, [entry for entry in entries if entry.source == source], self._store.work)
            with transaction(self._database):
                self._database.execute("INSERT INTO seals VALUES (?, ?)", (after + 1, entries[-1].sequence))
                self._database.execute("DELETE FROM messages WHERE sequence <= ?", (entries[-1].sequence,))

    def forget_deleted(self) -> None:
        """SQLite keeps deleted rows in its free pages."""
        self._database.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")

    def watermarks(self) -> dict[str, int]:
        return dict(self._database.execute("SELECT source, time FROM watermarks ORDER BY source"))

    def save_watermarks(self, watermarks: dict[str, int]) -> None:
        with transaction(self._database):
            self._database.executemany("REPLACE INTO watermarks VALUES (?, ?)", watermarks.items())

    def _one(self, query: str, *parameters: int) -> int:
        return int(self._database.execute(query, parameters).fetchall()[0][0] or 0)


def sealed_label(source: str, first: int) -> str:
    return f"journal/{source}/{first:012}.parquet"


def read_sealed(path: Path) -> list[Entry]:
    import pyarrow.parquet as pq  # a backfill with nothing to do never needs it

    table = pq.ParquetFile(path).read(use_threads=False)
    return list(map(Entry._make, zip(*(column.to_pylist() for column in table.columns), strict=True)))


def write_sealed(path: Path, entries: Sequence[Entry], scratch: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    make_folder(path.parent)
    table = pa.table(list(map(list, zip(*entries, strict=True))), names=list(Entry._fields))
    with replacing(path, scratch) as temporary:
        pq.write_table(table, temporary, compression="zstd", write_statistics=False)
