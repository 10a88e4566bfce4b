"""`quarterhour stream`."""

from __future__ import annotations

import logging
import signal
import threading
from argparse import Namespace

from quarterhour.cli.console import Console, printable
from quarterhour.cli.main import Exit
from quarterhour.schemas.program.file import load_program


def stream(arguments: Namespace, console: Console) -> Exit:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    log_plainly()
    from quarterhour.pipelines.stream.main import run_stream

    run_stream(load_program(arguments.program), stop)
    return Exit.DONE


def log_plainly(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("quarterhour")
    log.handlers, log.propagate = [handler], False
    log.setLevel(level)


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))
