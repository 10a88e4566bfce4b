"""Keep a PostgreSQL table equal to `intervals/`, a day in each transaction.

A second table records which files each day was loaded from, so the database itself says what is still to do.
"""

from __future__ import annotations

import os
import re
from datetime import date
from typing import Any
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

_TYPES = {pa.string(): "text", pa.float64(): "double precision"}
_COLUMNS = {field.name: _TYPES.get(field.type, "timestamp with time zone") for field in INTERVALS} | {"date": "date"}
_SCHEMA = INTERVALS.append(pa.field("date", pa.date32()))


def load_warehouse(settings: Postgres, store: Store) -> int:
    """Returns how many days were loaded or removed."""
    adbc, url = import_extra("adbc_driver_postgresql.dbapi", "postgres"), read_secret(settings.url_env) or ""
    os.environ.setdefault("PGCONNECT_TIMEOUT", "20")
    try:
        with adbc.connect(url) as connection, connection.cursor() as cursor:
            return _Table(connection, cursor, settings.table).catch_up(store)
    except adbc.Error as error:
        cause = " ".join(str(error).replace(url, "***").split())
        for password in re.findall(r"://[^:/]*:(.+)@|password\s*=\s*'?([^&\s']+)", url):
            for piece in filter(None, [unquote("".join(password)), *re.split(r"[@/:%]", "".join(password))]):
                cause = cause.replace(piece, "***")
        raise QuarterhourError(f"PostgreSQL was not loaded ({cause[:300]})", "The next backfill catches up.") from None


class _Table:
    def __init__(self, connection: Any, cursor: Any, name: str) -> None:
        self._connection, self._cursor = connection, cursor
        self._schema, _, self._name = name.rpartition(".")
        prefix = f'"{self._schema}".' if self._schema else ""
        self._rows, self._days = f'{prefix}"{self._name}"', f'{prefix}"{self._name}_days"'

    def catch_up(self, store: Store) -> int:
        self._prepare()
        has_rows = f'EXISTS (SELECT FROM {self._rows} WHERE "date" = day)'
        loaded = dict(self._ask(f"SELECT day, CASE WHEN {has_rows} THEN files ELSE '' END FROM {self._days}"))
        wanted = {day: _files(store, day) for day in days_in(store.intervals)}
        stale = sorted(day for day in loaded.keys() | wanted.keys() if loaded.get(day) != wanted.get(day))
        for day in stale:
            self._run(
                f"""DELETE FROM {self._rows} WHERE "date" = '{day}'""", f"DELETE FROM {self._days} WHERE day = '{day}'"
            )
            if day in wanted:
                for table in read_day(store.intervals, day):
                    rows = table.append_column("date", pa.repeat(day, table.num_rows)).cast(_SCHEMA)
                    self._cursor.adbc_ingest(self._name, rows, "append", db_schema_name=self._schema or None)
                self._run(f"INSERT INTO {self._days} VALUES ('{day}', '{wanted[day]}')")
            self._connection.commit()
        return len(stale)

    def _prepare(self) -> None:
        """A binary COPY into a column of another type stores garbage, so the types are checked."""
        columns = ", ".join(f'"{name}" {kind}' for name, kind in _COLUMNS.items())
        self._run(
            "SET lock_timeout = '60s'",
            "SET statement_timeout = '1h'",
            "SET client_min_messages = warning",
            f"CREATE TABLE IF NOT EXISTS {self._rows} ({columns})",
        )
        types = "SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute"
        found = dict(self._ask(f"{types} WHERE attrelid = '{self._rows}'::regclass"))
        for name, kind in _COLUMNS.items():
            if found.get(name) != kind:
                raise QuarterhourError(
                    f"the table {self._rows} has no column {name} of type {kind}", "Name a new table in [postgres]."
                )
        self._run(
            f'CREATE INDEX IF NOT EXISTS "{self._name}_date" ON {self._rows} ("date")',
            f"CREATE TABLE IF NOT EXISTS {self._days} (day date PRIMARY KEY, files text NOT NULL)",
        )
        self._connection.commit()

    def _run(self, *statements: str) -> None:
        for statement in statements:
            self._cursor.execute(statement)

    def _ask(self, query: str) -> list[tuple[Any, Any]]:
        self._cursor.execute(query)
        return list(self._cursor.fetchall())


def _files(store: Store, day: date) -> str:
    """Taken before the day is read, so a day that the stream writes meanwhile is loaded again."""
    return digest(signature(*files_in(day_folder(store.intervals, day))))
