"""Messages and progress, on stderr. Stdout is kept for data."""

from __future__ import annotations

import sys
import time
from contextlib import suppress

from quarterhour.schemas.voice import Voice

QUIET_SECONDS = 5  # between progress lines in a log


class Console(Voice):
    def __init__(self) -> None:
        self.has_error = False
        self._is_terminal = sys.stderr.isatty()
        self._last_progress = time.monotonic()

    def say(self, text: str) -> None:
        self._write(f"{printable(text)}\n")

    def warn(self, text: str) -> None:
        self.say(f"warning: {text}")

    def error(self, text: str) -> None:
        self.has_error = True
        self.say(f"error: {text}")

    def progress(self, step: str, done: int, total: int) -> None:
        text = f"{step}: {done:,} of {total:,}"
        if done == total or (not self._is_terminal and time.monotonic() - self._last_progress >= QUIET_SECONDS):
            self._last_progress = time.monotonic()
            self.say(text)
        elif self._is_terminal:
            self._write(text)

    def _write(self, text: str) -> None:
        with suppress(OSError):  # a log that is closed or full must not stop the work
            print(f"\r\x1b[K{text}" if self._is_terminal else text, end="", file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Text from an input cannot move the cursor or forge a line of the log."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
