"""The outbox out to the broker, within its limits. A message leaves the outbox only once all of it has been taken."""

from __future__ import annotations

import json
import logging
import time
from collections import Counter, deque

from quarterhour.connectors.mqtt.connection import LONGEST_BACK_OFF, Connection
from quarterhour.store.outbox import Outbox

log = logging.getLogger("quarterhour.stream")
HEADER_BYTES = 12  # of a PUBLISH packet, besides its topic


class Sender:
    def __init__(self, outbox: Outbox, broker: Connection) -> None:
        self._outbox, self._broker = outbox, broker
        self._connection: float | None = None
        self._delay = 0.5
        self._rewind()

    def send(self) -> bool:
        """Whether anything is on its way. What was refused stays behind, and is tried again after the rest."""
        if self._connection != self._broker.connected_since:
            self._connection = self._broker.connected_since
            self._rewind()
        self._settle()
        while len(self._in_flight) < self._broker.most_in_flight and (self._pieces or self._take()):
            number, topic, payload = self._pieces.popleft()
            self._in_flight[self._broker.publish(topic, payload)] = number
        if not self._in_flight and self._retry_at is None:
            self._delay = 0.5
        elif not self._in_flight and time.monotonic() > (self._retry_at or 0):
            self._rewind()
            return self.send()
        return bool(self._in_flight)

    def _rewind(self) -> None:
        self._in_flight: dict[int, int] = {}  # outbox ids by packet id
        self._pieces: deque[tuple[int, str, bytes]] = deque()
        self._unconfirmed: Counter[int] = Counter()
        self._last_taken = 0
        self._retry_at: float | None = None

    def _settle(self) -> None:
        done = []
        for packet, is_taken in self._broker.confirmed():
            if (number := self._in_flight.pop(packet, None)) is None:
                continue
            self._unconfirmed[number] -= is_taken
            if not self._unconfirmed[number]:
                done.append(number)
                del self._unconfirmed[number]
            if not is_taken:
                self._put_off("The broker refused a message that we published. Check its access rules")
        if done:
            self._outbox.remove(done)

    def _take(self) -> bool:
        while not self._pieces and (waiting := self._outbox.waiting(self._last_taken, self._broker.most_in_flight)):
            for number, topic, payload in waiting:
                self._last_taken = number
                pieces = split_to_fit(payload, self._broker.largest_packet - HEADER_BYTES - len(topic.encode()))
                self._pieces.extend((number, topic, piece) for piece in pieces)
                self._unconfirmed[number] = len(pieces)
                if not pieces:
                    self._put_off(
                        f"One row is over the broker's limit of {self._broker.largest_packet} bytes. Raise it"
                    )
        return bool(self._pieces)

    def _put_off(self, cause: str) -> None:
        if self._retry_at is None:
            self._delay = min(LONGEST_BACK_OFF, 2 * self._delay)
            self._retry_at = time.monotonic() + self._delay
            log.error("%s. It is kept, and tried again in %g s", cause, self._delay)


def split_to_fit(payload: bytes, most: int) -> list[bytes]:
    """An array as shorter ones, and a finding with fewer of its device ids. Nothing, if even that is too long."""
    if len(payload) <= most:
        return [payload]
    message = json.loads(payload)
    if isinstance(message, dict) and (ids := message.get("device_ids")):
        return split_to_fit(_compact(message | {"device_ids": ids[: len(ids) // 2]}), most)
    if not isinstance(message, list) or len(message) < 2:
        return []
    first, second = (
        split_to_fit(_compact(half), most) for half in (message[: len(message) // 2], message[len(message) // 2 :])
    )
    return first + second if first and second else []


def _compact(message: object) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode()
