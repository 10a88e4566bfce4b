"""The entry point: parse the arguments, load the one command that is needed, and turn failures into messages."""

from __future__ import annotations

import importlib
import io
import os
import sys
from collections.abc import Sequence
from enum import IntEnum
from typing import NoReturn

from quarterhour.cli.arguments import parse_arguments
from quarterhour.cli.console import Console
from quarterhour.cli.tuning import tune_for_arrays, tune_for_imports
from quarterhour.schemas.errors import QuarterhourError


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    FINDINGS = 3
    INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options, console = parse_arguments(sys.argv[1:] if arguments is None else list(arguments)), Console()
    module, _, function = options.handler.partition(":")
    try:
        status = int(getattr(importlib.import_module(f"quarterhour.cli.commands.{module}"), function)(options, console))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, `head` say, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.DONE
    except KeyboardInterrupt:
        console.info("Interrupted. Running the command again is safe.")
        return Exit.INTERRUPTED
    except Exception as error:
        if not (message := explain(error)):
            raise
        console.error(message)
        return Exit.FAILED


def explain(error: Exception) -> str | None:
    """A message for a failure that a user can put right. Anything else is a bug, and deserves its traceback."""
    if isinstance(error, QuarterhourError):
        return str(error)
    if isinstance(error, OSError) or type(error).__name__ == "OperationalError":  # SQLite's
        place = f"{name}: " if (name := getattr(error, "filename", None)) else ""
        cause = getattr(error, "strerror", None) or error
        return f"{place}{cause}. Check the path, its permissions and the disk's free space."
    return None


def run() -> NoReturn:
    tune_for_imports()
    if sys.argv[1:2] == ["backfill"]:
        tune_for_arrays()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not fail in a locale that cannot spell it
    os._exit(main())  # taking all that was imported apart would cost seconds
