"""`quarterhour export`."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.calling import opened, put_out
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.schemas.intervals import HELD, INTERVALS, REJECTED
from quarterhour.store.layout import Store
from quarterhour.store.rejected import read_rejected


def export(arguments: Namespace, console: Console) -> Exit:
    program = opened(arguments, console)
    if arguments.rejected:
        put_out(read_rejected(Store.open(program.settings)), REJECTED, arguments.output)
    else:
        batches = program.batches(arguments.first_day, arguments.last_day, held=arguments.held)
        put_out(batches, HELD if arguments.held else INTERVALS, arguments.output)
    return Exit.DONE
