"""An MQTT broker that runs inside this process, on loopback, so that the live demo needs none installed."""

from __future__ import annotations

import asyncio
import logging
import socket
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

HOST = "127.0.0.1"
SHUTDOWN_TIMEOUT_SECONDS = 3


def free_port() -> int:
    """A TCP port on loopback that nothing is using at this moment."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    """Run a broker on a thread for the length of the block. It listens on `HOST`, and asks for no password."""
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"):
        from amqtt.broker import Broker

    async def start_broker() -> Broker:
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = Broker({"listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}, "plugins": plugins})
        await broker.start()
        return broker

    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)  # amqtt raises an error for every client that disconnects
    threading.Thread(target=loop.run_forever, daemon=True).start()
    broker = asyncio.run_coroutine_threadsafe(start_broker(), loop).result()
    try:
        yield
    finally:
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(SHUTDOWN_TIMEOUT_SECONDS)
        loop.call_soon_threadsafe(loop.stop)
