"""The SQLite settings that the journal and the outbox share."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LOCK_TIMEOUT_SECONDS = 60
_KEPT_LOG_BYTES = 16 << 20  # SQLite shrinks its write-ahead log to this size after a checkpoint


def connect(path: Path, create_tables: str) -> sqlite3.Connection:
    """Open or create a database, and run the SQL `create_tables`. Each commit is on the disk before it returns."""
    database = sqlite3.connect(path, timeout=_LOCK_TIMEOUT_SECONDS, isolation_level=None, check_same_thread=False)
    pragmas = f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {_KEPT_LOG_BYTES};"
    database.executescript(f"{pragmas} {create_tables}")
    return database


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    """Take the write lock at once. Commit when the block ends, or roll back if it raises."""
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


def purge_deleted_rows(database: sqlite3.Connection) -> None:
    """Rewrite the database's files. Until then, SQLite keeps deleted rows in its free pages and in its log."""
    database.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
