"""Turn journaled MQTT messages into records.

A message gives the same records whatever it is batched with, so nothing is inferred from its neighbours: rows last
`interval_minutes`, dates follow `date_order`, and the time of receipt settles the repeated autumn hour.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.formats.generic import GenericConnector
from quarterhour.connectors.records.clock_changes import resolve_repeated_hour
from quarterhour.connectors.records.from_sheet import ParsedSheet, ReadSettings, parse_sheet
from quarterhour.connectors.records.observations import DEFAULT_MINUTES, Conventions, FileObservations
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.messages import Message, to_sheet, without_personal
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Row, Sheet
from quarterhour.schemas.arrays import Array, replace_column, to_numpy
from quarterhour.schemas.clock import HOUR, MINUTE
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.vocabulary import Flag

CLOCK_SLACK = 5 * MINUTE
MANY = 50  # messages, for which Arrow's parser is worth trying


class Received(Protocol):
    @property
    def sequence(self) -> int: ...
    @property
    def topic(self) -> str: ...
    @property
    def received(self) -> int: ...
    @property
    def payload(self) -> bytes: ...
    @property
    def size(self) -> int: ...


def parse_messages(messages: Sequence[Received], settings: ReadSettings, file_id: int) -> tuple[ParsedSheet, Array]:
    """The records, and when each was received. A message's sequence number stands in for its line."""
    source = settings.source
    connector = connector_for(source)
    if not isinstance(connector, MessageConnector):
        raise QuarterhourError(
            f"source {source.name!r} has MQTT messages, which connector {source.connector!r} cannot read"
        )
    together = _translate_together(messages, connector) if len(messages) >= MANY else None
    sheet, stamped = (together, []) if together else _translate_each(messages, connector)
    sequences = [message.sequence for message in messages]
    received = np.array([message.received for message in messages], np.int64)
    conventions = Conventions(source.interval_minutes or DEFAULT_MINUTES, source.date_order or "mdy")
    settings = replace(settings, conventions=conventions, is_file=False, max_kw=np.inf)
    parsed = parse_sheet(sheet, settings, file_id, received[np.searchsorted(sequences, sheet.lines)])
    received = received[np.searchsorted(sequences, parsed.lines)]

    if stamped:
        flags = to_numpy(parsed.records["flags"]) | np.isin(parsed.lines, stamped) * np.uint16(Flag.TIME_OF_RECEIPT)
        parsed.records = replace_column(parsed.records, "flags", flags)
    topics = {message.sequence: message.topic for message in messages} if parsed.rejected else {}
    rejected = [
        Rejection(r.line, f"{r.reason} (topic {topics[r.line][:200]})", r.raw[:MAX_RAW_CHARACTERS])
        for r in parsed.rejected
    ]
    parsed = replace(parsed, rejected=rejected, evidence=FileObservations(notes=parsed.evidence.notes), valid_from=None)
    return (parsed if parsed.setback is None else _place_repeated_hour(parsed, parsed.setback, received)), received


def _translate_together(messages: Sequence[Received], connector: MessageConnector) -> Sheet | None:
    if not isinstance(connector, GenericConnector) or any(one.size > len(one.payload) for one in messages):
        return None
    sheet, level = connector.translate_together([one.payload for one in messages]), connector.source.device_id_level
    if sheet is None or bool(level) == ("device_id" in sheet.columns):
        return None
    if level:
        sheet.columns["device_id"] = pa.array([_id_in(one.topic, level) for one in messages], pa.string())
    sequences, raw = np.array([one.sequence for one in messages]), sheet.raw
    return replace(sheet, lines=sequences, raw=lambda line: raw(int(np.searchsorted(sequences, line)) + 1))


def _translate_each(messages: Sequence[Received], connector: MessageConnector) -> tuple[Sheet, list[int]]:
    """Also gives the messages that were stamped on receipt."""
    readable, texts, refused = [], [], []
    for message in messages:
        try:
            if message.size > len(message.payload):
                raise ValueError(f"the message has {message.size:,} bytes, over the limit of 1 MiB")
            texts.append(message.payload.decode().removeprefix("\ufeff").strip())
            readable.append(message)
        except ValueError as error:
            reason = "the message is not UTF-8 text" if isinstance(error, UnicodeError) else str(error)
            refused.append(
                Rejection(message.sequence, reason, without_personal(message.payload.decode(errors="replace")))
            )

    stamped, level = list[int](), connector.source.device_id_level

    def translate(index: int, body: Message) -> Iterable[Row]:
        if connector.stamps_on_receipt and "timestamp" not in body:
            body["timestamp"] = str(readable[index].received)
            stamped.append(readable[index].sequence)
        try:
            rows = list(connector.translate(body))
        except QuarterhourError as error:
            raise ValueError(str(error)) from None
        if level or not all("timestamp" in row for row in rows):
            return [_completed(row, readable[index].topic, level) for row in rows]
        return rows

    sheet = to_sheet(texts, [message.sequence for message in readable], translate)
    sheet.rejected += refused
    return sheet, stamped


def _id_in(topic: str, level: int) -> str:
    return "".join(topic.split("/")[level - 1 : level])


def _completed(row: Row, topic: str, id_level: int | None) -> Row:
    row = dict(row)
    if id_level and not row.get("device_id"):
        row["device_id"] = _id_in(topic, id_level)
    if "timestamp" not in row:
        row["timestamp"] = " ".join(str(part) for name in ("date", "time") if (part := row.pop(name, None)))
    return row


def _place_repeated_hour(parsed: ParsedSheet, setback: Array, received: Array) -> ParsedSheet:
    """A time is the second of the two once that has come. In a replay, receipt says nothing."""
    start, flags = to_numpy(parsed.records["start"]), to_numpy(parsed.records["flags"])
    second = start + np.maximum(setback, 0)
    is_live = (received >= start - CLOCK_SLACK) & (received < second + HOUR)
    placed = np.where(is_live & (received >= second - CLOCK_SLACK), second, start)
    is_open = (setback > 0) & ~is_live
    repeated = parsed.records.append_column("setback", [setback]).append_column("row", [np.arange(len(start))])
    lines, counts = np.unique(parsed.lines[setback > 0], return_counts=True)
    for line in lines[counts > 1]:  # a message of many rows shows the two passes by their order, as a file does
        resolved = resolve_repeated_hour(repeated.filter((setback > 0) & (parsed.lines == line)))
        resolved = resolved.filter(to_numpy(resolved["flags"]) & Flag.DST_AMBIGUOUS == 0)
        placed[to_numpy(resolved["row"])], is_open[to_numpy(resolved["row"])] = to_numpy(resolved["start"]), False
    records = replace_column(parsed.records, "start", placed)
    flags = flags | is_open * np.uint16(Flag.DST_AMBIGUOUS)
    return replace(parsed, records=replace_column(records, "flags", flags), setback=None)
