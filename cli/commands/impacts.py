"""The commands `impacts`, `accuracy`, `forecast` and `calibrate`. Each prints one table as CSV."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from quarterhour.cli.commands.common import open_program_of, write_output
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.reports.table_writers import to_arrow


def impacts(arguments: Namespace, console: Console) -> Exit:
    rows = open_program_of(arguments, console).impacts(
        arguments.method,
        by=arguments.by,
        payments=arguments.payments,
        rollup=arguments.rollup,
        audit=arguments.audit,
        html=arguments.html,
    )
    return _print_csv(rows)


def accuracy(arguments: Namespace, console: Console) -> Exit:
    return _print_csv(open_program_of(arguments, console).accuracy(by=arguments.by))


def forecast(arguments: Namespace, console: Console) -> Exit:
    return _print_csv(open_program_of(arguments, console).forecast(arguments.method))


def calibrate(arguments: Namespace, console: Console) -> Exit:
    return _print_csv(open_program_of(arguments, console).calibrate())


def _print_csv(rows: pd.DataFrame) -> Exit:
    table = to_arrow(rows)
    write_output([table], table.schema)
    return Exit.DONE
