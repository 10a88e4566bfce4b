"""Small Arrow files under `_state`."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa

from quarterhour.store.disk import replacing

_WRITING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def write_table(path: Path, table: pa.Table, durable: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table = table.unify_dictionaries()
    with (
        replacing(path, durable=durable) as temporary,
        pa.ipc.new_file(str(temporary), table.schema, options=_WRITING) as writer,
    ):
        writer.write_table(table)


def read_table(path: Path, columns: list[str] | None = None) -> pa.Table:
    with pa.OSFile(str(path)) as file:
        fields = None if columns is None else [pa.ipc.open_file(file).schema.get_field_index(name) for name in columns]
        return pa.ipc.open_file(
            file, options=pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        ).read_all()
