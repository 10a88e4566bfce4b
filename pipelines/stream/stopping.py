"""Tell the stream's steps whether the stream is stopping, and since when."""

from __future__ import annotations

import time
from collections.abc import Callable


class StoppedWhileWaiting(Exception):
    """The stream was stopped while it waited for a backfill's lock. Its messages are safe in the journal."""


class StopRequest:
    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop
        self._noticed_at: float | None = None

    def noticed_at(self) -> float | None:
        """The monotonic time at which a step first saw that the stream should stop, or None if it should go on."""
        if self._noticed_at is None and self._should_stop():
            self._noticed_at = time.monotonic()
        return self._noticed_at
