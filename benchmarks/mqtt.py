"""A publisher that costs almost nothing, so that the cores are left to the subscriber."""

import socket
import struct
import threading
import time
from contextlib import contextmanager

from quarterhour.demo.broker import HOST

_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # version 3.1.1, a clean session, no keep-alive, no id


def packets(topic, payloads):
    """A PUBLISH packet at QoS 1 for each payload, which must be under 16 kB."""
    head = struct.pack("!H", len(topic)) + topic.encode()
    bodies = (head + struct.pack("!H", number % 65_535 + 1) + payload for number, payload in enumerate(payloads))
    return [bytes([0x32, *([n] if (n := len(body)) < 128 else [n % 128 + 128, n // 128])]) + body for body in bodies]


@contextmanager
def publisher(port):
    """Yields a function that sends packets."""
    with socket.create_connection((HOST, port)) as connection:

        def discard_acknowledgements():
            while connection.recv(1 << 20):
                time.sleep(0.01)

        connection.sendall(_CONNECT)
        reader = threading.Thread(target=discard_acknowledgements, daemon=True)
        reader.start()
        yield lambda some: connection.sendall(b"".join(some))
        connection.shutdown(socket.SHUT_WR)
        reader.join()
