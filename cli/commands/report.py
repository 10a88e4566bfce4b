"""`quarterhour report`."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.calling import opened
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.reports.content.anonymize import KEY_FILE


def report(arguments: Namespace, console: Console) -> Exit:
    page = opened(arguments, console).report(send=arguments.send, anonymize=arguments.anonymize)
    if arguments.anonymize:
        console.say(f"The key to the names, which you should keep to yourself: {page.parent.parent / KEY_FILE}")
    print(page)
    return Exit.DONE
