"""`quarterhour report`."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.commands.common import open_program_of
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.reports.content.anonymize import KEY_FILE
from quarterhour.store.layout import Store


def report(arguments: Namespace, console: Console) -> Exit:
    program = open_program_of(arguments, console)
    page = program.report(
        send=arguments.send, anonymize=arguments.anonymize, manufacturer=arguments.manufacturer, output=arguments.output
    )
    if arguments.anonymize:
        console.info(
            f"The key to the names, which you should keep to yourself: {Store.open(program.settings).root / KEY_FILE}"
        )
    print(page)
    return Exit.DONE
