"""The stream's outgoing state: the MQTT messages to send, the rows that have been published, and the checkpoint.

They share one database, so that messages are queued in the same transaction as the state that they follow from.
A block is one hour of intervals, and is identified by its start in milliseconds since 1970 UTC.
"""

from __future__ import annotations

from collections.abc import Sequence

from quarterhour.store.database import connect, purge_deleted_rows, transaction
from quarterhour.store.layout import Store

# `outbox` has the messages that the broker has not confirmed, and `ledger` the published rows of each recent block.
# `checkpoint` and `identity` have one row each. `sessions` names the MQTT sessions that the stream has opened.
_CREATE_TABLES = """
CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT, payload BLOB);
CREATE TABLE IF NOT EXISTS ledger (id INTEGER PRIMARY KEY AUTOINCREMENT, block INTEGER UNIQUE, rows BLOB);
CREATE TABLE IF NOT EXISTS checkpoint (id INTEGER PRIMARY KEY, state TEXT);
CREATE TABLE IF NOT EXISTS sessions (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS identity AS SELECT lower(hex(randomblob(6))) AS name;
"""
# The published rows of this many blocks are kept: a week of hours. An older block is sent in full if it changes.
MOST_REMEMBERED_BLOCKS = 7 * 24


class Outbox:
    """A connection to a store's outbox, which is created if needed. Use it from one thread at a time."""

    def __init__(self, store: Store) -> None:
        self._database = connect(store.journal / "outbox.sqlite", _CREATE_TABLES)

    def close(self) -> None:
        self._database.close()

    def identity(self) -> str:
        """A random name that stays with the store. It makes the MQTT client id, by which the broker finds a session."""
        return str(self._database.execute("SELECT name FROM identity").fetchall()[0][0])

    def has_session(self, name: str) -> bool:
        """True if `add_session` has recorded an MQTT session of this name."""
        return bool(self._database.execute("SELECT 1 FROM sessions WHERE name = ?", (name,)).fetchall())

    def add_session(self, name: str) -> None:
        with transaction(self._database):
            self._database.execute("REPLACE INTO sessions VALUES (?)", (name,))

    def checkpoint(self) -> str | None:
        """The JSON text of the stream's last saved checkpoint, or None if it has saved none."""
        rows = self._database.execute("SELECT state FROM checkpoint").fetchall()
        return str(rows[0][0]) if rows else None

    def save(self, checkpoint: str, messages: Sequence[tuple[str, bytes]] = ()) -> None:
        """Save the checkpoint's JSON text and queue `messages`, each a topic and a payload, in one transaction."""
        with transaction(self._database):
            self._queue(messages)
            self._database.execute("REPLACE INTO checkpoint VALUES (1, ?)", (checkpoint,))

    def published_rows(self, block: int) -> bytes | None:
        """A block's published rows as `add_block` last saved them, or None if the block is new or was dropped."""
        rows = self._database.execute("SELECT rows FROM ledger WHERE block = ?", (block,)).fetchall()
        return bytes(rows[0][0]) if rows else None

    def add_block(self, block: int, published_rows: bytes, messages: Sequence[tuple[str, bytes]]) -> None:
        """Save a block's published rows and queue the `messages` that announce them, in one transaction.

        Only the `MOST_REMEMBERED_BLOCKS` blocks that were saved most recently are kept.
        """
        with transaction(self._database):
            self._queue(messages)
            self._database.execute("REPLACE INTO ledger VALUES (NULL, ?, ?)", (block, published_rows))
            newest_to_drop = "SELECT id FROM ledger ORDER BY id DESC LIMIT 1 OFFSET ?"
            self._database.execute(f"DELETE FROM ledger WHERE id <= ({newest_to_drop})", (MOST_REMEMBERED_BLOCKS,))

    def blocks(self) -> list[int]:
        """The blocks whose published rows are kept."""
        return [block for (block,) in self._database.execute("SELECT block FROM ledger")]

    def purge_published_rows(self) -> None:
        """Delete the published rows of every block, and leave no trace of them in the SQLite files."""
        self._database.execute("DELETE FROM ledger")
        purge_deleted_rows(self._database)

    def waiting(self, after: int, most: int) -> list[tuple[int, str, bytes]]:
        """The id, topic and payload of the oldest queued messages whose id is above `after`, and at most `most`."""
        return self._database.execute("SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", (after, most)).fetchall()

    def remove(self, ids: Sequence[int]) -> None:
        """Take the messages with these ids out of the queue, once the broker has confirmed them."""
        with transaction(self._database):
            self._database.executemany("DELETE FROM outbox WHERE id = ?", [(message_id,) for message_id in ids])

    def _queue(self, messages: Sequence[tuple[str, bytes]]) -> None:
        self._database.executemany("INSERT INTO outbox VALUES (NULL, ?, ?)", messages)
