"""`quarterhour demo`."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path

from quarterhour.cli.commands.backfill import print_summary
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.demo.program import write_program
from quarterhour.program import OpenProgram
from quarterhour.schemas.program.file import load_program
from quarterhour.store.layout import Store


def demo(arguments: Namespace, console: Console) -> Exit:
    folder = arguments.folder or Path("quarterhour-demo")
    if arguments.live:
        from quarterhour.cli.commands.stream import log_to_stderr
        from quarterhour.demo.live import replay_event_afternoon

        log_to_stderr(logging.WARNING)
        replay_event_afternoon(folder, lambda line: print(line, flush=True))
        return Exit.DONE
    console.info(f"Simulating a Connecticut summer, with faults planted in it, in {folder}")
    program = OpenProgram(load_program(write_program(folder)), console)
    print_summary(program.backfill(), program, console)
    print(Store.open(program.settings).reports / "latest.html")
    return Exit.DONE
