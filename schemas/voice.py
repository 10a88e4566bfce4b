"""Where work tells of its progress and its doubts."""

from __future__ import annotations

import logging
import warnings

from quarterhour.schemas.errors import QuarterhourWarning


class Voice:
    """A library's voice: the `quarterhour` logger, and Python's warnings. The commands have one of their own."""

    def say(self, text: str) -> None:
        logging.getLogger("quarterhour").info("%s", text)

    def warn(self, text: str) -> None:
        warnings.warn(text, QuarterhourWarning, stacklevel=2)

    def error(self, text: str) -> None:
        """Something was left out, and the work goes on."""
        self.warn(text)

    def progress(self, step: str, done: int, total: int) -> None:
        if done == total:
            self.say(f"{step}: {done:,} of {total:,}")
