"""`quarterhour impacts`, `accuracy`, `forecast` and `calibrate`."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from quarterhour.cli.commands.common import open_program_of, write_output
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.reports.spreadsheets import to_arrow


def impacts(arguments: Namespace, console: Console) -> Exit:
    options = {name: getattr(arguments, name) for name in ("method", "by", "payments", "rollup", "audit", "html")}
    return _print(open_program_of(arguments, console).impacts(**options))


def accuracy(arguments: Namespace, console: Console) -> Exit:
    return _print(open_program_of(arguments, console).accuracy(by=arguments.by))


def forecast(arguments: Namespace, console: Console) -> Exit:
    return _print(open_program_of(arguments, console).forecast(arguments.method))


def calibrate(arguments: Namespace, console: Console) -> Exit:
    return _print(open_program_of(arguments, console).calibrate())


def _print(rows: pd.DataFrame) -> Exit:
    table = to_arrow(rows)
    write_output([table], table.schema)
    return Exit.DONE
