"""Messages and progress, on stderr. Stdout is kept for data."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from quarterhour.schemas.user_log import UserLog

if TYPE_CHECKING:
    from rich.progress import Progress

PROGRESS_LINE_SECONDS = 5  # between two lines of progress, where stderr is no terminal
CLEAR_LINE = "\r\x1b[K"  # a terminal's code for it


class Console(UserLog):
    """The commands' log. `has_error` says whether any error has been printed."""

    def __init__(self) -> None:
        self.has_error = False
        self._is_terminal = sys.stderr.isatty()
        self._last_progress = time.monotonic()
        self._bar: Progress | None = None

    def info(self, text: str) -> None:
        self._write(f"{printable(text)}\n")

    def warn(self, text: str) -> None:
        self.info(f"warning: {text}")

    def error(self, text: str) -> None:
        self.has_error = True
        self.info(f"error: {text}")

    def progress(self, step: str, done: int, total: int) -> None:
        text = f"{step}: {done:,} of {total:,}"
        is_line_due = not self._is_terminal and time.monotonic() - self._last_progress >= PROGRESS_LINE_SECONDS
        if done == total or is_line_due:
            self._last_progress = time.monotonic()
            self.info(text)
        elif self._is_terminal:
            self._draw_bar(step, done, total)

    def _draw_bar(self, step: str, done: int, total: int) -> None:
        from rich import console, progress

        if not self._bar:
            columns = (
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
            )
            self._bar = progress.Progress(
                *columns,
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.start()
            self._bar.console.show_cursor()  # an interrupt must not leave it hidden
            self._bar.add_task(step)
        self._bar.update(self._bar.task_ids[0], description=step, completed=done, total=total, refresh=True)

    def _write(self, text: str) -> None:
        if bar := self._bar:
            self._bar = None
            bar.stop()
        with suppress(OSError):  # a log that is closed or full must not stop the work
            print(CLEAR_LINE + text if self._is_terminal else text, end="", file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Escape control characters, so that text from an input cannot move the cursor or forge a line of the log."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
