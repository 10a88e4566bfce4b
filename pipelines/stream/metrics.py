"""The stream's Prometheus metrics, and the port that serves them with a health check."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Gauge, generate_latest

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.servers import Mqtt

REQUEST_TIMEOUT_SECONDS = 10
SHUTDOWN_POLL_SECONDS = 0.1


class Metrics:
    """The gauges and counters that docs/streaming.md lists."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        labels = ["source", "outcome"]
        self.connected = Gauge("quarterhour_connected", "Whether the broker is connected", registry=registry)
        self.backlog = Gauge("quarterhour_lag_messages", "Messages journaled and not yet read", registry=registry)
        self.lag = Gauge("quarterhour_lag_seconds", "The wall clock less the watermark", ["source"], registry=registry)
        self.messages = Counter("quarterhour_messages", "Messages by outcome", labels, registry=registry)
        self.intervals = Counter("quarterhour_intervals", "Intervals by outcome", labels, registry=registry)


@contextmanager
def serve_metrics(settings: Mqtt, metrics: Metrics, is_connected: Callable[[], bool]) -> Iterator[None]:
    """Answer /metrics and /health from a thread while the block runs, if the program sets a `metrics_port`."""
    if settings.metrics_port is None:
        yield
        return

    class Handler(BaseHTTPRequestHandler):
        timeout = REQUEST_TIMEOUT_SECONDS

        def do_GET(self) -> None:
            status, body = _answer(self.path, metrics, is_connected)
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Log nothing. The default would write a line for every request."""

    try:
        server = ThreadingHTTPServer((settings.metrics_host, settings.metrics_port), Handler)
    except OSError as error:
        cause = f"cannot serve metrics on {settings.metrics_host}:{settings.metrics_port} ({error.strerror})"
        raise QuarterhourError(cause, "Choose another 'metrics_port'.") from None
    threading.Thread(target=server.serve_forever, args=(SHUTDOWN_POLL_SECONDS,), daemon=True).start()
    with server:
        try:
            yield
        finally:
            server.shutdown()


def _answer(path: str, metrics: Metrics, is_connected: Callable[[], bool]) -> tuple[HTTPStatus, bytes]:
    """The status and the body of the response to a GET request."""
    if path.partition("?")[0] == "/metrics":
        return HTTPStatus.OK, generate_latest(metrics.registry)
    if path not in ("/health", "/healthz"):
        return HTTPStatus.NOT_FOUND, b"Try /metrics or /health\n"
    if is_connected():
        return HTTPStatus.OK, b"ok\n"
    return HTTPStatus.SERVICE_UNAVAILABLE, b"not connected\n"
