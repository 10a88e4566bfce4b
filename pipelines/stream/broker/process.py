"""Start the broker process, and pass what it reports to the log and the metrics. This runs in the main process."""

from __future__ import annotations

import logging
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe

from quarterhour.pipelines.stream.broker.loop import BrokerLoop, BrokerStatus
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.schemas.errors import QuarterhourError

_CHILD_SCRIPT = f"from {BrokerLoop.__module__} import run_child_process; run_child_process()"


class BrokerProcess:
    """The child process that runs a `BrokerLoop`. A thread keeps `status` and `failure` up to date."""

    def __init__(self, loop: BrokerLoop, metrics: Metrics) -> None:
        self.status = BrokerStatus()
        self.failure: Exception | None = None  # why the process ended, if it was not asked to
        self.has_tried_to_connect = threading.Event()  # set once the first attempt has succeeded or failed
        self._metrics = metrics
        self._pipe, childs_end = Pipe()
        with childs_end:
            descriptor = childs_end.fileno()
            command = [sys.executable, "-P", "-c", _CHILD_SCRIPT, str(descriptor)]
            self._process = subprocess.Popen(command, pass_fds=[descriptor], start_new_session=True)
        self._pipe.send(loop)
        self._reader = threading.Thread(target=self._read_reports, daemon=True)
        self._reader.start()

    def close(self) -> None:
        """Ask the process to send what is in the outbox, and wait for the process to end."""
        with suppress(OSError):  # the process has already ended
            self._pipe.send("finish")
        self._reader.join()
        self._pipe.close()

    def _read_reports(self) -> None:
        with suppress(EOFError, OSError):  # the pipe closes when the process ends
            while True:
                self._handle_report(self._pipe.recv())
        exit_status = self._process.wait()
        if exit_status and not self.failure:
            cause = f"the process that talks to the broker ended with status {exit_status}"
            self.failure = QuarterhourError(cause, "Start the stream again. No acknowledged message is lost.")
        self._update_status(BrokerStatus(connected_since=None))

    def _handle_report(self, report: BrokerStatus | logging.LogRecord | Exception) -> None:
        if isinstance(report, logging.LogRecord):
            logging.getLogger(report.name).log(report.levelno, "%s", report.getMessage())
        elif isinstance(report, Exception):
            self.failure = report
        else:
            self._update_status(report)

    def _update_status(self, status: BrokerStatus) -> None:
        self.status = status
        self._metrics.connected.set(status.connected_since is not None)
        for (source, outcome), count in status.outcomes.items():
            self._metrics.messages.labels(source, outcome).inc(count)
        self.has_tried_to_connect.set()
