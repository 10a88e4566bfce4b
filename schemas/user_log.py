"""Where progress, warnings and errors that are meant for the user go."""

from __future__ import annotations

import logging
import warnings

from quarterhour.schemas.errors import QuarterhourWarning


class UserLog:
    """Sends progress to the `quarterhour` logger, and problems to Python's warnings. The commands use a subclass."""

    def info(self, text: str) -> None:
        logging.getLogger("quarterhour").info("%s", text)

    def warn(self, text: str) -> None:
        """Report that something was assumed or looks doubtful."""
        warnings.warn(text, QuarterhourWarning, stacklevel=2)

    def error(self, text: str) -> None:
        """Report that something was left out. The work goes on."""
        self.warn(text)

    def progress(self, step: str, done: int, total: int) -> None:
        """Report that `done` of a step's `total` tasks are finished."""
        if done == total:
            self.info(f"{step}: {done:,} of {total:,}")
