"""What several commands share: opening the program that the arguments name, and writing tables to the output."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa

from quarterhour.cli.console import Console
from quarterhour.program import OpenProgram
from quarterhour.schemas.program.file import load_program


def open_program_of(arguments: Namespace, console: Console) -> OpenProgram:
    return OpenProgram(load_program(arguments.program), console)


def write_output(tables: Iterable[pa.Table], schema: pa.Schema, path: Path | None = None) -> None:
    """Write tables to a .csv, .parquet or .xlsx file, or with no path as CSV to stdout."""
    from quarterhour.reports.table_writers import write_csv, write_file

    if path:
        write_file(tables, schema, path)
    else:
        write_csv(tables, schema, sys.stdout.buffer)
