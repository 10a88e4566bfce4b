"""Where work tells of its progress and its doubts."""

from __future__ import annotations

import logging
import warnings

from quarterhour.schemas.errors import QuarterhourWarning


class UserLog:
    """A library's log: the `quarterhour` logger, and Python's warnings. The commands have one of their own."""

    def info(self, text: str) -> None:
        logging.getLogger("quarterhour").info("%s", text)

    def warn(self, text: str) -> None:
        warnings.warn(text, QuarterhourWarning, stacklevel=2)

    def error(self, text: str) -> None:
        """Something was left out, and the work goes on."""
        self.warn(text)

    def progress(self, step: str, done: int, total: int) -> None:
        if done == total:
            self.info(f"{step}: {done:,} of {total:,}")
