"""What the stream has still to publish, what it has published, and where it stands. They change together."""

from __future__ import annotations

from collections.abc import Sequence

from quarterhour.store.journal import connect, transaction
from quarterhour.store.layout import Store

_TABLES = """
CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT, payload BLOB);
CREATE TABLE IF NOT EXISTS ledger (id INTEGER PRIMARY KEY AUTOINCREMENT, block INTEGER UNIQUE, rows BLOB);
CREATE TABLE IF NOT EXISTS checkpoint (id INTEGER PRIMARY KEY, state TEXT);
CREATE TABLE IF NOT EXISTS sessions (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS identity AS SELECT lower(hex(randomblob(6))) AS name;
"""
LEDGER_BLOCKS = 7 * 24  # a block that has dropped out is published whole when it next changes


class Outbox:
    """One connection, for one thread at a time."""

    def __init__(self, store: Store) -> None:
        self._database = connect(store.journal / "outbox.sqlite", _TABLES)

    def close(self) -> None:
        self._database.close()

    def identity(self) -> str:
        """A name that stays with the store, so that the broker knows its session again."""
        return str(self._database.execute("SELECT name FROM identity").fetchall()[0][0])

    def has_session(self, name: str) -> bool:
        return bool(self._database.execute("SELECT 1 FROM sessions WHERE name = ?", (name,)).fetchall())

    def add_session(self, name: str) -> None:
        with transaction(self._database):
            self._database.execute("REPLACE INTO sessions VALUES (?)", (name,))

    def checkpoint(self) -> str | None:
        return next((str(row[0]) for row in self._database.execute("SELECT state FROM checkpoint").fetchall()), None)

    def save(self, checkpoint: str, messages: Sequence[tuple[str, bytes]] = ()) -> None:
        with transaction(self._database):
            self._database.executemany("INSERT INTO outbox VALUES (NULL, ?, ?)", messages)
            self._database.execute("REPLACE INTO checkpoint VALUES (1, ?)", (checkpoint,))

    def ledger(self, block: int) -> bytes | None:
        rows = self._database.execute("SELECT rows FROM ledger WHERE block = ?", (block,)).fetchall()
        return bytes(rows[0][0]) if rows else None

    def add_block(self, block: int, ledger: bytes, messages: Sequence[tuple[str, bytes]]) -> None:
        with transaction(self._database):
            self._database.executemany("INSERT INTO outbox VALUES (NULL, ?, ?)", messages)
            self._database.execute("REPLACE INTO ledger VALUES (NULL, ?, ?)", (block, ledger))
            oldest_kept = "SELECT id FROM ledger ORDER BY id DESC LIMIT 1 OFFSET ?"
            self._database.execute(f"DELETE FROM ledger WHERE id <= ({oldest_kept})", (LEDGER_BLOCKS,))

    def blocks(self) -> list[int]:
        return [block for (block,) in self._database.execute("SELECT block FROM ledger")]

    def forget_published(self) -> None:
        self._database.executescript("DELETE FROM ledger; VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")

    def waiting(self, after: int, most: int) -> list[tuple[int, str, bytes]]:
        return self._database.execute("SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", (after, most)).fetchall()

    def remove(self, ids: Sequence[int]) -> None:
        with transaction(self._database):
            self._database.executemany("DELETE FROM outbox WHERE id = ?", [(one,) for one in ids])
