"""Write the messages that the broker delivers to the journal, leaving out repeats and messages that are not ours."""

from __future__ import annotations

import re
import time
import zlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from quarterhour.connectors.mqtt.connection import ReceivedMessage
from quarterhour.connectors.mqtt.topics import topic_pattern
from quarterhour.pipelines.stream.output_topics import FINDINGS_TOPIC, INTERVALS_TOPIC_PREFIX
from quarterhour.store.journal import Journal

OutcomeCounts: TypeAlias = Counter[tuple[str, str]]  # numbers of messages, by source and outcome

MOST_MESSAGE_BYTES = 1 << 20
BYTES_KEPT_OF_OVERSIZED_MESSAGE = 4096
MOST_MS_BETWEEN_COPIES = 2000  # identical messages that are further apart were sent twice, and not copied by the broker
_OUTPUT_TOPICS = (INTERVALS_TOPIC_PREFIX, FINDINGS_TOPIC)
_AUTH_TOKEN = re.compile(rb'("authToken"\s*:\s*")([^"]*)')


class Receiver:
    def __init__(self, journal: Journal, topics: Mapping[str, str], stamped_on_receipt: Collection[str]) -> None:
        """`topics` has each source's topic filter. The sources in `stamped_on_receipt` send no times of their own."""
        self._journal, self._topics, self._stamped_on_receipt = journal, topics, stamped_on_receipt
        self._patterns = [(topic_pattern(topic), source) for source, topic in topics.items()]
        self._previous_checksum = 0
        self._previous_received_ms = 0
        self._copy_number = 0  # of the previous message, counted from 1

    def write_to_journal(self, messages: Sequence[ReceivedMessage]) -> OutcomeCounts:
        """Journal a group of messages with one sync of the disk, and count what became of them.

        A receipt, which is a packet id with a checksum, is saved for each message that needs an acknowledgement. If
        the acknowledgement is lost, the broker delivers the message again, and the receipt shows it to be a repeat.
        """
        now_ms = int(time.time() * 1000)
        entries, receipts = [], []
        outcomes: OutcomeCounts = Counter()
        for topic, payload, packet_id, qos, is_redelivery, is_retained in messages:
            source = next((source for pattern, source in self._patterns if pattern.fullmatch(topic)), "")
            # If an old, retained message were stamped with the present time, it would pass for the present state.
            is_of_unknown_age = is_retained and source in self._stamped_on_receipt
            if not source or topic.startswith(_OUTPUT_TOPICS) or is_of_unknown_age:
                outcomes[source, "ignored"] += 1
                continue
            checksum = zlib.crc32(payload, zlib.crc32(topic.encode()))
            if self._is_copy_for_another_filter(topic, checksum, now_ms):
                outcomes[source, "redelivered"] += 1
            elif is_redelivery and self._journal.has_receipt(packet_id, checksum):
                outcomes[source, "redelivered"] += 1
                continue
            else:
                entries.append((source, topic, now_ms, _payload_to_keep(payload), len(payload)))
            if qos:
                receipts.append((packet_id, checksum))
        self._journal.append(entries, receipts)
        outcomes.update((entry[0], "journaled") for entry in entries)
        return outcomes

    def _is_copy_for_another_filter(self, topic: str, checksum: int, now_ms: int) -> bool:
        """True if a message repeats the one before it only because its topic matches several of our filters.

        A broker may deliver a message once for each filter that it matches, one copy after the other. With two such
        filters, the second of four identical messages is a copy, the third is a new message, and the fourth a copy.
        """
        is_soon_after = now_ms - self._previous_received_ms <= MOST_MS_BETWEEN_COPIES
        is_repeat = is_soon_after and checksum == self._previous_checksum
        self._previous_checksum, self._previous_received_ms = checksum, now_ms
        if not is_repeat:
            self._copy_number = 1
            return False
        filters = {self._topics[source] for pattern, source in self._patterns if pattern.fullmatch(topic)}
        self._copy_number = self._copy_number % len(filters) + 1
        return self._copy_number > 1


def _payload_to_keep(payload: bytes) -> bytes:
    """Only the beginning of an oversized payload is kept, and a webhook's credential is overwritten with stars."""
    kept = payload if len(payload) <= MOST_MESSAGE_BYTES else payload[:BYTES_KEPT_OF_OVERSIZED_MESSAGE]
    if b'"authToken"' in kept:
        return _AUTH_TOKEN.sub(lambda token: token[1] + b"*" * len(token[2]), kept)
    return kept
