"""Turn journaled MQTT messages into records.

A message gives the same records whatever it is batched with, so nothing is inferred from its neighbours. Rows last
`interval_minutes`, dates follow `date_order`, and the time of receipt decides the pass of the repeated autumn hour.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.formats.generic import GenericConnector
from quarterhour.connectors.privacy.redaction import Redactor
from quarterhour.connectors.records.from_sheet import ParsedSheet, ReadSettings, parse_sheet
from quarterhour.connectors.records.observations import DEFAULT_MINUTES, Conventions, FileObservations
from quarterhour.connectors.records.timing.clock_changes import resolve_repeated_hour
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.messages import Message, Rejecter, to_sheet
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Row, Sheet
from quarterhour.schemas.arrays import Array, replace_column, to_numpy
from quarterhour.schemas.clock import HOUR, MINUTE
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.vocabulary import Flag

MOST_CLOCK_LEAD = 5 * MINUTE  # how far a device's clock may run ahead of the time of receipt
MOST_LIVE_DELAY = HOUR  # a message that comes later than this is being replayed
LEAST_MESSAGES_FOR_ARROW = 50  # Arrow's parser is not worth trying on a smaller batch
MOST_TOPIC_CHARACTERS = 200  # quoted in the reason for a rejection


class JournaledMessage(Protocol):
    """An MQTT message, as the journal keeps it."""

    @property
    def sequence(self) -> int:
        """Its number in the journal, which rises from each message to the next."""

    @property
    def topic(self) -> str: ...

    @property
    def received(self) -> int:
        """When it was received, in milliseconds since 1970."""

    @property
    def payload(self) -> bytes:
        """Its bytes, or only the first of them if it was over the limit."""

    @property
    def size(self) -> int:
        """How many bytes were sent."""


def parse_messages(
    messages: Sequence[JournaledMessage], settings: ReadSettings, file_id: int
) -> tuple[ParsedSheet, Array]:
    """The records in one source's messages, and when each record was received, in milliseconds since 1970.

    `messages` are in the journal's order. A message's sequence number stands in for its line. `file_id` goes in each
    record's `file` column.
    """
    source = settings.source
    connector = connector_for(source)
    if not isinstance(connector, MessageConnector):
        raise QuarterhourError(
            f"source {source.name!r} has MQTT messages, which connector {source.connector!r} cannot read"
        )
    sheet = _translate_together(messages, connector) if len(messages) >= LEAST_MESSAGES_FOR_ARROW else None
    stamped_sequences: list[int] = []
    if not sheet:
        sheet, stamped_sequences = _translate_each(messages, connector)

    sequences = [message.sequence for message in messages]
    message_received = np.array([message.received for message in messages], np.int64)
    conventions = Conventions(source.interval_minutes or DEFAULT_MINUTES, source.date_order or "mdy")
    settings = replace(settings, conventions=conventions, is_file=False, max_kw=np.inf)
    parsed = parse_sheet(sheet, settings, file_id, now=message_received[np.searchsorted(sequences, sheet.lines)])
    record_received = message_received[np.searchsorted(sequences, parsed.lines)]

    if stamped_sequences:
        stamp_flags = np.isin(parsed.lines, stamped_sequences) * np.uint16(Flag.TIME_OF_RECEIPT)
        parsed.records = replace_column(parsed.records, "flags", to_numpy(parsed.records["flags"]) | stamp_flags)
    parsed = replace(
        parsed,
        rejected=_with_topics(parsed.rejected, messages),
        observations=FileObservations(notes=parsed.observations.notes),
        valid_from=None,
    )
    if parsed.clock_rollback is not None:
        parsed = _place_repeated_hour(parsed, parsed.clock_rollback, record_received)
    return parsed, record_received


def _translate_together(messages: Sequence[JournaledMessage], connector: MessageConnector) -> Sheet | None:
    """The quick way, for a generic connector's messages that are all alike. Returns None for any other messages."""
    if not isinstance(connector, GenericConnector) or any(message.size > len(message.payload) for message in messages):
        return None
    sheet = connector.translate_batch([message.payload for message in messages])
    id_level = connector.source.device_id_level
    # The id must come from exactly one place: the topic or the payload.
    if sheet is None or bool(id_level) == ("device_id" in sheet.columns):
        return None
    if id_level:
        sheet.columns["device_id"] = pa.array(
            [_topic_level(message.topic, id_level) for message in messages], pa.string()
        )
    sequences = np.array([message.sequence for message in messages])
    rejecter = _rejecter(messages, connector)
    return replace(sheet, lines=sequences, raw=lambda line: rejecter.safe_text(int(np.searchsorted(sequences, line))))


def _translate_each(messages: Sequence[JournaledMessage], connector: MessageConnector) -> tuple[Sheet, list[int]]:
    """Translate the messages one by one. Also returns the sequence numbers of those given their time of receipt."""
    readable, texts, refused = [], [], []
    for message in messages:
        if message.size > len(message.payload):
            refused.append((message, f"the message has {message.size:,} bytes, over the limit of 1 MiB"))
            continue
        try:
            texts.append(message.payload.decode().removeprefix("\ufeff").strip())
            readable.append(message)
        except UnicodeError:
            refused.append((message, "the message is not UTF-8 text"))

    stamped_sequences: list[int] = []
    id_level = connector.source.device_id_level

    def translate(index: int, body: Message) -> Iterable[Row]:
        if connector.stamps_on_receipt and "timestamp" not in body:
            body["timestamp"] = str(readable[index].received)
            stamped_sequences.append(readable[index].sequence)
        try:
            rows = list(connector.translate(body))
        except QuarterhourError as error:  # what would refuse a whole file rejects only this message
            raise ValueError(str(error)) from None
        if id_level or not all("timestamp" in row for row in rows):
            return [_with_id_and_timestamp(row, readable[index].topic, id_level) for row in rows]
        return rows

    sheet = to_sheet(texts, [message.sequence for message in readable], translate, _rejecter(readable, connector))
    for message, reason in refused:
        sheet.rejected.append(_rejecter([message], connector).reject_document(0, message.sequence, reason))
    return sheet, stamped_sequences


def _rejecter(messages: Sequence[JournaledMessage], connector: MessageConnector) -> Rejecter:
    stamp = {"timestamp": "0"} if connector.stamps_on_receipt else None  # any time will do to find what is read
    return Rejecter(
        lambda index: messages[index].payload.decode("utf-8-sig", errors="replace").strip(),
        Redactor(connector.translate, defaults=stamp),
    )


def _with_topics(rejected: list[Rejection], messages: Sequence[JournaledMessage]) -> list[Rejection]:
    if not rejected:
        return []
    topics = {message.sequence: message.topic for message in messages}
    return [
        replace(
            rejection,
            reason=f"{rejection.reason} (topic {topics[rejection.line][:MOST_TOPIC_CHARACTERS]})",
            raw=rejection.raw[:MAX_RAW_CHARACTERS],
        )
        for rejection in rejected
    ]


def _topic_level(topic: str, level: int) -> str:
    """One level of a topic, counted from 1: level 2 of `acme/A-1/usage` is `A-1`. It is "" if the topic is shorter."""
    return "".join(topic.split("/")[level - 1 : level])


def _with_id_and_timestamp(row: Row, topic: str, id_level: int | None) -> Row:
    """The row with its id from the topic if it has none, and with any `date` and `time` joined into a `timestamp`."""
    row = dict(row)
    if id_level and not row.get("device_id"):
        row["device_id"] = _topic_level(topic, id_level)
    if "timestamp" not in row:
        parts = [row.pop(name, None) for name in ("date", "time")]
        row["timestamp"] = " ".join(str(part) for part in parts if part and not isinstance(part, dict | list))
    return row


def _place_repeated_hour(parsed: ParsedSheet, clock_rollback: Array, received: Array) -> ParsedSheet:
    """Put a time of the repeated hour in the second pass if it was received once the second pass had reached it.

    The time of receipt says nothing about a message that is replayed later. Such a record is flagged as ambiguous.
    """
    first_pass, flags = to_numpy(parsed.records["start"]), to_numpy(parsed.records["flags"])
    second_pass, is_repeated = first_pass + np.maximum(clock_rollback, 0), clock_rollback > 0
    is_live = (received >= first_pass - MOST_CLOCK_LEAD) & (received < second_pass + MOST_LIVE_DELAY)
    start = np.where(is_live & (received >= second_pass - MOST_CLOCK_LEAD), second_pass, first_pass)
    is_ambiguous = is_repeated & ~is_live

    # A message of many rows shows the two passes by the order of its rows, as a file does.
    numbered = parsed.records.append_column("clock_rollback", [clock_rollback]).append_column(
        "row", [np.arange(len(start))]
    )
    lines, repeated_rows = np.unique(parsed.lines[is_repeated], return_counts=True)
    for line in lines[repeated_rows > 1]:
        resolved = resolve_repeated_hour(numbered.filter(is_repeated & (parsed.lines == line)))
        decided = resolved.filter(to_numpy(resolved["flags"]) & Flag.DST_AMBIGUOUS == 0)
        rows = to_numpy(decided["row"])
        start[rows], is_ambiguous[rows] = to_numpy(decided["start"]), False

    records = replace_column(parsed.records, "start", start)
    records = replace_column(records, "flags", flags | is_ambiguous * np.uint16(Flag.DST_AMBIGUOUS))
    return replace(parsed, records=records, clock_rollback=None)
