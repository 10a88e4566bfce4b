"""`quarterhour suites`."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.commands.common import open_program_of
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit


def suites(arguments: Namespace, console: Console) -> Exit:
    page = open_program_of(arguments, console).suites(
        arguments.output, start=arguments.first_day, end=arguments.last_day
    )
    console.info(f"Wrote a Great Expectations project to {arguments.output}. Its README.txt says how to run it.")
    print(page)
    return Exit.DONE
