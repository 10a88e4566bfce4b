"""Send the outbox to the broker, within the broker's limits on packet size and on messages in flight.

A message that is too large for one packet is sent as several pieces. It leaves the outbox only once the broker has
accepted every piece.
"""

from __future__ import annotations

import json
import logging
import time
from collections import Counter, deque
from typing import NamedTuple

from quarterhour.connectors.mqtt.connection import LONGEST_RETRY_SECONDS, Connection
from quarterhour.store.outbox import Outbox

log = logging.getLogger("quarterhour.stream")

PUBLISH_HEADER_BYTES = 12  # what a PUBLISH packet needs besides its topic and its payload
FIRST_RETRY_SECONDS = 1.0  # the delay doubles with each further failure


class _Piece(NamedTuple):
    outbox_id: int
    topic: str
    payload: bytes


class Sender:
    def __init__(self, outbox: Outbox, connection: Connection) -> None:
        self._outbox, self._connection = outbox, connection
        self._connected_since: float | None = None  # identifies the connection that the packet ids belong to
        self._next_retry_seconds = FIRST_RETRY_SECONDS
        self._start_from_oldest_message()

    def send(self) -> bool:
        """Publish as many pieces as the broker allows. Returns True if any piece awaits its acknowledgement.

        A message that the broker refuses stays in the outbox, and is tried again after the messages behind it.
        """
        if self._connected_since != self._connection.connected_since:
            self._connected_since = self._connection.connected_since
            self._start_from_oldest_message()
        self._take_acks()
        while len(self._in_flight) < self._connection.most_in_flight and (self._unsent or self._load_more_pieces()):
            piece = self._unsent.popleft()
            packet_id = self._connection.publish(piece.topic, piece.payload)
            self._in_flight[packet_id] = piece.outbox_id
        if self._in_flight:
            return True
        if self._retry_at is None:
            self._next_retry_seconds = FIRST_RETRY_SECONDS
        elif time.monotonic() > self._retry_at:
            self._start_from_oldest_message()
            return self.send()
        return False

    def _start_from_oldest_message(self) -> None:
        """Forget what has been sent, so that every message that is still in the outbox is sent again."""
        self._unsent: deque[_Piece] = deque()
        self._in_flight: dict[int, int] = {}  # the outbox id of each packet id that awaits an acknowledgement
        self._unaccepted_pieces: Counter[int] = Counter()  # by outbox id
        self._last_loaded_id = 0
        self._retry_at: float | None = None

    def _take_acks(self) -> None:
        """Read the broker's acknowledgements, and remove the messages that it has accepted whole from the outbox."""
        accepted_ids = []
        for packet_id, is_accepted in self._connection.take_acks():
            outbox_id = self._in_flight.pop(packet_id, None)
            if outbox_id is None:
                continue
            if not is_accepted:
                self._retry_later("The broker refused a message that we published. Check its access rules")
                continue
            self._unaccepted_pieces[outbox_id] -= 1
            if not self._unaccepted_pieces[outbox_id]:
                accepted_ids.append(outbox_id)
                del self._unaccepted_pieces[outbox_id]
        if accepted_ids:
            self._outbox.remove(accepted_ids)

    def _load_more_pieces(self) -> bool:
        """Split the outbox's next messages into pieces. Returns False if there is nothing more to send."""
        most_messages, most_bytes = self._connection.most_in_flight, self._connection.most_packet_bytes
        while not self._unsent and (messages := self._outbox.waiting(self._last_loaded_id, most_messages)):
            for outbox_id, topic, payload in messages:
                self._last_loaded_id = outbox_id
                payloads = split_to_fit(payload, most_bytes - PUBLISH_HEADER_BYTES - len(topic.encode()))
                self._unsent.extend(_Piece(outbox_id, topic, part) for part in payloads)
                self._unaccepted_pieces[outbox_id] = len(payloads)
                if not payloads:
                    self._retry_later(f"One row is over the broker's limit of {most_bytes} bytes. Raise it")
        return bool(self._unsent)

    def _retry_later(self, cause: str) -> None:
        """Schedule another pass over the outbox, unless a pass is scheduled already."""
        if self._retry_at is None:
            delay = self._next_retry_seconds
            self._retry_at = time.monotonic() + delay
            self._next_retry_seconds = min(LONGEST_RETRY_SECONDS, 2 * delay)
            log.error("%s. It is kept, and tried again in %g s", cause, delay)


def split_to_fit(payload: bytes, most_bytes: int) -> list[bytes]:
    """Make a JSON payload fit into payloads of at most `most_bytes` each. Returns no payloads if that is impossible.

    An array of rows is halved until every part fits. A finding stays one message, and lists fewer of its device ids.
    """
    if len(payload) <= most_bytes:
        return [payload]
    message = json.loads(payload)
    if isinstance(message, dict) and (device_ids := message.get("device_ids")):
        with_fewer_ids = message | {"device_ids": device_ids[: len(device_ids) // 2]}
        return split_to_fit(_to_compact_json(with_fewer_ids), most_bytes)
    if not isinstance(message, list) or len(message) < 2:
        return []
    middle = len(message) // 2
    first_half = split_to_fit(_to_compact_json(message[:middle]), most_bytes)
    second_half = split_to_fit(_to_compact_json(message[middle:]), most_bytes)
    return first_half + second_half if first_half and second_half else []


def _to_compact_json(message: object) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode()
