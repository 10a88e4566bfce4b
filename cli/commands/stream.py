"""`quarterhour stream`: turn MQTT messages into intervals, until a signal asks the command to stop."""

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
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: stop.set())
    log_to_stderr()
    # This slow import comes after the handlers, so that a signal during the import still ends the stream cleanly.
    from quarterhour.pipelines.stream.main import run_stream

    run_stream(load_program(arguments.program), stop)
    return Exit.DONE


def log_to_stderr(level: int = logging.INFO) -> None:
    """Write Quarterhour's log records of at least `level` to standard error, each on one line with its time."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLineFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("quarterhour")
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(level)


class _OneLineFormatter(logging.Formatter):
    """A record may quote a device's message, whose line breaks and control characters must not reach the log."""

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))
