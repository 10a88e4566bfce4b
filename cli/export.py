"""`quarterhour export`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa

from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.reports.export import sorted_intervals
from quarterhour.reports.spreadsheets import write_csv, write_file
from quarterhour.schemas.intervals import HELD, INTERVALS, REJECTED
from quarterhour.schemas.program_file import load_program
from quarterhour.store.dataset import days_within
from quarterhour.store.layout import Store
from quarterhour.store.rejected import read_rejected


def export(arguments: Namespace, console: Console) -> Exit:
    store = Store.open(load_program(arguments.program))
    if arguments.rejected:
        put_out(read_rejected(store), REJECTED, arguments.output)
        return Exit.DONE
    dataset, schema = (store.held, HELD) if arguments.held else (store.intervals, INTERVALS)
    if not (days := days_within(dataset, arguments.first_day, arguments.last_day)):
        console.warn(
            f"{dataset} has no intervals{' on those days' if arguments.first_day or arguments.last_day else ''}"
        )
    put_out(sorted_intervals(dataset, days), schema, arguments.output)
    return Exit.DONE


def put_out(tables: Iterable[pa.Table], schema: pa.Schema, path: Path | None = None) -> None:
    if path:
        write_file(tables, schema, path)
    else:
        write_csv(tables, schema, sys.stdout.buffer)
