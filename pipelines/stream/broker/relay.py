"""The stream's end of the exchange: start its process, and pass on what it tells."""

from __future__ import annotations

import logging
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe

from quarterhour.pipelines.stream.broker.exchange import Exchange, Status
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.schemas.errors import QuarterhourError


class Relay:
    def __init__(self, exchange: Exchange, metrics: Metrics) -> None:
        self.status, self._metrics = Status(), metrics
        self.has_answer = threading.Event()  # the first attempt to connect has ended
        self.failure: Exception | None = None
        self._pipe, theirs = Pipe()
        with theirs:
            command = [sys.executable, "-P", "-c", f"from {Exchange.__module__} import serve; serve()"]
            self._process = subprocess.Popen(
                [*command, str(theirs.fileno())], pass_fds=[theirs.fileno()], start_new_session=True
            )
        self._pipe.send(exchange)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def close(self) -> None:
        with suppress(OSError):  # it has failed already
            self._pipe.send("finish")
        self._listener.join()
        self._pipe.close()

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                self._take(self._pipe.recv())
        if (code := self._process.wait()) and not self.failure:
            cause = f"the process that talks to the broker ended with status {code}"
            self.failure = QuarterhourError(cause, "Start the stream again. No acknowledged message is lost.")
        self._take(Status())

    def _take(self, news: Status | logging.LogRecord | Exception) -> None:
        if isinstance(news, logging.LogRecord):
            logging.getLogger(news.name).log(news.levelno, "%s", news.getMessage())
        elif isinstance(news, Exception):
            self.failure = news
        else:
            self.status = news
            self._metrics.connected.set(news.connected_since is not None)
            for labels, number in news.outcomes.items():
                self._metrics.messages.labels(*labels).inc(number)
            self.has_answer.set()
