"""`quarterhour export` and `explain`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from quarterhour.cli.calling import opened, put_out
from quarterhour.cli.console import Console, printable
from quarterhour.cli.main import Exit
from quarterhour.reports.export import totals
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import HELD, INTERVALS, REJECTED
from quarterhour.schemas.selection import Selection
from quarterhour.store.dataset import days_within
from quarterhour.store.layout import Store
from quarterhour.store.rejected import read_rejected


def export(arguments: Namespace, console: Console) -> Exit:
    program = opened(arguments, console)
    store, devices, is_summed = Store.open(program.settings), arguments.device or None, arguments.by or arguments.every
    if arguments.rejected:
        if devices or arguments.manufacturer or is_summed:
            raise QuarterhourError("rejected rows cannot be filtered or added up", "Leave the other options out.")
        put_out(read_rejected(store), REJECTED, arguments.output)
    elif is_summed:
        selection = Selection.of(arguments.first_day, arguments.last_day, devices, program.settings.timezone)
        dataset, selection = (
            store.held if arguments.held else store.intervals,
            replace(selection, manufacturer=arguments.manufacturer),
        )
        days = days_within(dataset, arguments.first_day, arguments.last_day)
        table = totals(dataset, days, selection, arguments.by, arguments.every, console.warn)
        put_out([table], table.schema, arguments.output)
    else:
        batches = program.batches(
            arguments.first_day, arguments.last_day, devices, arguments.held, arguments.manufacturer
        )
        put_out(batches, HELD if arguments.held else INTERVALS, arguments.output)
    return Exit.DONE


def explain(arguments: Namespace, console: Console) -> Exit:
    print(*map(printable, opened(arguments, console).explain(arguments.device, arguments.time).lines), sep="\n")
    return Exit.DONE
