"""Keep a PostgreSQL table equal to `intervals/`, by replacing each changed day in one transaction.

A second table, whose name ends in `_days`, has a digest of the files that each day was loaded from. So the database
itself says which days are out of date, and a load that failed is made up for by the next.
"""

from __future__ import annotations

import os
import re
from datetime import date
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from quarterhour.connectors.inbox import signature
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.extras import import_extra
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program.servers import Postgres, read_secret
from quarterhour.store.dataset import read_day
from quarterhour.store.disk import digest
from quarterhour.store.layout import Store, day_folder, days_in, files_in

if TYPE_CHECKING:
    from adbc_driver_manager.dbapi import Connection, Cursor

_CONNECT_TIMEOUT_SECONDS = 20
_MOST_ERROR_CHARACTERS = 300  # of the driver's message
# A password stands either in a URL, as in "://user:password@host", or in a parameter, as in "password=...".
_PASSWORD = re.compile(r"://[^:/]*:(.+)@|password\s*=\s*'?([^&\s']+)")

_ARROW_SCHEMA = INTERVALS.append(pa.field("date", pa.date32()))
_SQL_TYPES: dict[pa.DataType, str] = {
    pa.string(): "text",
    pa.float64(): "double precision",
    pa.date32(): "date",
    INTERVALS.field("interval_start").type: "timestamp with time zone",
}
_SQL_COLUMNS = {field.name: _SQL_TYPES[field.type] for field in _ARROW_SCHEMA}


def load_warehouse(settings: Postgres, store: Store) -> int:
    """Bring the table in `settings` up to date with the store, and return how many days were loaded or removed.

    A failure of the database raises `QuarterhourError`, with a message that contains no password.
    """
    adbc = import_extra("adbc_driver_postgresql.dbapi", "postgres")
    url = read_secret(settings.url_env) or ""
    os.environ.setdefault("PGCONNECT_TIMEOUT", str(_CONNECT_TIMEOUT_SECONDS))
    try:
        with adbc.connect(url) as connection, connection.cursor() as cursor:
            return _WarehouseTable(connection, cursor, settings.table).catch_up(store)
    except adbc.Error as error:
        cause = _mask_secrets(str(error), url)[:_MOST_ERROR_CHARACTERS]
        raise QuarterhourError(f"PostgreSQL was not loaded ({cause})", "The next backfill catches up.") from None


def _mask_secrets(message: str, url: str) -> str:
    """The driver's message on one line, with asterisks for the URL and for its password.

    The driver may split a password at a character such as "@", and quote a piece as the host. So pieces are masked too.
    """
    message = " ".join(message.replace(url, "***").split())
    for password_in_url, password_parameter in _PASSWORD.findall(url):
        password = password_in_url or password_parameter
        for secret in (unquote(password), *re.split(r"[@/:%]", password)):
            if secret:
                message = message.replace(secret, "***")
    return message


class _WarehouseTable:
    """The table of intervals, which `name` gives as "table" or "schema.table", and its table of loaded days."""

    def __init__(self, connection: Connection, cursor: Cursor, name: str) -> None:
        self._connection = connection
        self._cursor = cursor
        self._schema, _, self._name = name.rpartition(".")
        # These names are quoted for use in SQL. The program file allows only letters, digits and underscores in them.
        prefix = f'"{self._schema}".' if self._schema else ""
        self._intervals_table = f'{prefix}"{self._name}"'
        self._days_table = f'{prefix}"{self._name}_days"'

    def catch_up(self, store: Store) -> int:
        """Replace or remove each day that differs from the store's, and return how many days that was."""
        self._create_tables()
        loaded = self._loaded_digests()
        # The digests are taken before any day is read, so a day that the stream writes meanwhile is loaded again.
        published = {day: _digest_of_files(store, day) for day in days_in(store.intervals)}
        stale_days = sorted(day for day in loaded.keys() | published.keys() if loaded.get(day) != published.get(day))
        for day in stale_days:
            self._delete_day(day)
            if day in published:
                self._insert_day(store, day, published[day])
            self._connection.commit()
        return len(stale_days)

    def _loaded_digests(self) -> dict[date, str]:
        """The digest of each loaded day. It is blank if the day's rows are gone, as when a user dropped the table."""
        has_rows = f'EXISTS (SELECT FROM {self._intervals_table} WHERE "date" = day)'
        self._execute(f"SELECT day, CASE WHEN {has_rows} THEN files ELSE '' END FROM {self._days_table}")
        return dict(self._cursor.fetchall())

    def _delete_day(self, day: date) -> None:
        self._execute(
            f"""DELETE FROM {self._intervals_table} WHERE "date" = '{day}'""",
            f"DELETE FROM {self._days_table} WHERE day = '{day}'",
        )

    def _insert_day(self, store: Store, day: date, files_digest: str) -> None:
        for intervals in read_day(store.intervals, day):
            rows = intervals.append_column("date", pa.repeat(day, intervals.num_rows)).cast(_ARROW_SCHEMA)
            self._cursor.adbc_ingest(self._name, rows, "append", db_schema_name=self._schema or None)
        self._execute(f"INSERT INTO {self._days_table} VALUES ('{day}', '{files_digest}')")

    def _create_tables(self) -> None:
        """Set the session's time limits, and create both tables and the index on `date` if they are missing."""
        columns = ", ".join(f'"{name}" {sql_type}' for name, sql_type in _SQL_COLUMNS.items())
        self._execute(
            "SET lock_timeout = '60s'",
            "SET statement_timeout = '1h'",
            "SET client_min_messages = warning",
            f"CREATE TABLE IF NOT EXISTS {self._intervals_table} ({columns})",
        )
        self._check_column_types()
        self._execute(
            f'CREATE INDEX IF NOT EXISTS "{self._name}_date" ON {self._intervals_table} ("date")',
            f"CREATE TABLE IF NOT EXISTS {self._days_table} (day date PRIMARY KEY, files text NOT NULL)",
        )
        self._connection.commit()

    def _check_column_types(self) -> None:
        """Refuse an existing table with other columns, since a binary COPY into another type would store garbage."""
        self._execute(
            "SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute"
            f" WHERE attrelid = '{self._intervals_table}'::regclass"
        )
        actual_types = dict(self._cursor.fetchall())
        for name, sql_type in _SQL_COLUMNS.items():
            if actual_types.get(name) != sql_type:
                cause = f"the table {self._intervals_table} has no column {name} of type {sql_type}"
                raise QuarterhourError(cause, "Name a new table in [postgres].")

    def _execute(self, *statements: str) -> None:
        for statement in statements:
            self._cursor.execute(statement)


def _digest_of_files(store: Store, day: date) -> str:
    """A digest of the sizes and times of a day's files in `intervals/`."""
    return digest(signature(*files_in(day_folder(store.intervals, day))))
