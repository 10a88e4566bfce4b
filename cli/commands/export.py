"""`quarterhour export` and `explain`."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.commands.common import open_program_of, write_output
from quarterhour.cli.console import Console, printable
from quarterhour.cli.main import Exit
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import HELD, INTERVALS, REJECTED
from quarterhour.store.layout import Store
from quarterhour.store.rejected import read_rejected


def export(arguments: Namespace, console: Console) -> Exit:
    program = open_program_of(arguments, console)
    devices, is_summed = arguments.device or None, arguments.by or arguments.every
    selection = arguments.first_day, arguments.last_day, devices, arguments.held, arguments.manufacturer
    if arguments.rejected:
        if devices or arguments.manufacturer or is_summed:
            raise QuarterhourError("rejected rows cannot be filtered or added up", "Leave the other options out.")
        write_output(read_rejected(Store.open(program.settings)), REJECTED, arguments.output)
    elif is_summed:
        table = program.totals(*selection, by=arguments.by, every=arguments.every)
        write_output([table], table.schema, arguments.output)
    else:
        write_output(program.batches(*selection), HELD if arguments.held else INTERVALS, arguments.output)
    return Exit.DONE


def explain(arguments: Namespace, console: Console) -> Exit:
    explanation = open_program_of(arguments, console).explain(arguments.device, arguments.time)
    for line in explanation.lines:
        print(printable(line))
    return Exit.DONE
