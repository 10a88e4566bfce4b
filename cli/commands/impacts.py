"""`quarterhour impacts`, `accuracy`, `forecast` and `calibrate`."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.calling import opened, put_out
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.reports.spreadsheets import to_arrow
from quarterhour.schemas.arrays import Frame


def impacts(arguments: Namespace, console: Console) -> Exit:
    options = {name: getattr(arguments, name) for name in ("method", "by", "payments", "rollup", "audit", "html")}
    return _print(opened(arguments, console).impacts(**options))


def accuracy(arguments: Namespace, console: Console) -> Exit:
    return _print(opened(arguments, console).accuracy(by=arguments.by))


def forecast(arguments: Namespace, console: Console) -> Exit:
    return _print(opened(arguments, console).forecast(arguments.method))


def calibrate(arguments: Namespace, console: Console) -> Exit:
    return _print(opened(arguments, console).calibrate())


def _print(rows: Frame) -> Exit:
    table = to_arrow(rows)
    put_out([table], table.schema)
    return Exit.DONE
