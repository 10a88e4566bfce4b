"""`quarterhour demo`."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path

from quarterhour.cli.backfill import backfill_and_tell
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.demo.program import write_program
from quarterhour.pipelines.run import Options
from quarterhour.schemas.program_file import load_program
from quarterhour.store.layout import Store


def demo(arguments: Namespace, console: Console) -> Exit:
    folder = arguments.folder or Path("quarterhour-demo")
    if arguments.live:
        from quarterhour.cli.stream import log_plainly
        from quarterhour.demo.live import replay

        log_plainly(logging.WARNING)
        replay(folder, lambda line: print(line, flush=True))
        return Exit.DONE
    console.say(f"Simulating a Connecticut summer, with faults planted in it, in {folder}")
    program = load_program(write_program(folder))
    backfill_and_tell(program, Options(), console)
    print(Store.open(program).reports / "latest.html")
    return Exit.DONE
