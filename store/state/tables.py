"""Write and read a whole table as one Arrow file under `_state/`."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa

from quarterhour.store.disk import atomic_write

WRITE_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def write_table(path: Path, table: pa.Table, durable: bool = True) -> None:
    """Write a table atomically, and create its folder if needed. With `durable`, wait until it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    table = table.unify_dictionaries()
    with (
        atomic_write(path, durable=durable) as temporary,
        pa.ipc.new_file(str(temporary), table.schema, options=WRITE_OPTIONS) as writer,
    ):
        writer.write_table(table)


def read_table(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Read some `columns` of a table, or all of them. The columns keep the order that they have in the file."""
    with pa.OSFile(str(path), "r") as file:
        positions = None
        if columns is not None:
            positions = [pa.ipc.open_file(file).schema.get_field_index(name) for name in columns]
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=positions)
        return pa.ipc.open_file(file, options=options).read_all()
