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
from quarterhour.cli.tuning import quiet_library_loggers, tune_for_arrays, tune_for_imports
from quarterhour.schemas.errors import QuarterhourError


class Exit(IntEnum):
    """The command's exit status. For wrong arguments, argparse itself exits with 2."""

    DONE = 0
    FAILED = 1
    FINDINGS = 3  # done, with an error finding or with rows left out
    INTERRUPTED = 130


def run() -> NoReturn:
    """What the installed `quarterhour` command calls. It tunes the process, runs `main`, and ends the process."""
    quiet_library_loggers()
    tune_for_imports()
    if sys.argv[1:2] == ["backfill"]:
        tune_for_arrays()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # printing a name must not fail in a locale that lacks it
    os._exit(main())  # a normal exit would spend seconds on unloading the libraries


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. `arguments` default to those of the process."""
    options, console = parse_arguments(sys.argv[1:] if arguments is None else list(arguments)), Console()
    try:
        module = importlib.import_module(f"quarterhour.cli.commands.{options.module}")
        status = int(getattr(module, options.command)(options, console))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the program that reads the output, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.DONE
    except KeyboardInterrupt:
        console.info("Interrupted. Running the command again is safe.")
        return Exit.INTERRUPTED
    except Exception as error:
        if not (message := message_for_user(error)):
            raise
        console.error(message)
        return Exit.FAILED


def message_for_user(error: Exception) -> str | None:
    """The message for a failure that a user can put right. Any other failure is a bug, and gives None."""
    if isinstance(error, QuarterhourError):
        return str(error)
    is_sqlite_failure = type(error).__name__ == "OperationalError"  # told by its name, to save importing sqlite3
    if isinstance(error, OSError) or is_sqlite_failure:
        place = f"{name}: " if (name := getattr(error, "filename", None)) else ""
        cause = getattr(error, "strerror", None) or error
        return f"{place}{cause}. Check the path, its permissions and the disk's free space."
    return None
