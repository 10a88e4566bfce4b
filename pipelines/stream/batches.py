"""The elements that pass between the steps of the stream's Beam pipeline."""

from __future__ import annotations

from dataclasses import dataclass

from quarterhour.connectors.records.from_sheet import ParsedSheet
from quarterhour.schemas.arrays import Array


@dataclass(frozen=True)
class JournalBatch:
    """The journal's messages whose sequence numbers are above `after`, up to and including `last`.

    A batch is often empty. It then tells the later steps that time has passed.
    """

    after: int
    last: int
    # The milliseconds since the batch before. It is 0 if the broker was disconnected or the journal has a backlog,
    # because a source that seems silent may then have sent messages that have not been read.
    listening_ms: int
    is_final: bool  # the stream stops after this batch

    @property
    def has_messages(self) -> bool:
        return self.last > self.after


@dataclass(frozen=True)
class ParsedMessages:
    """The records and rejections that one source's messages in a batch gave."""

    sheet: ParsedSheet
    received_times: Array  # for each record, when its message was received, in milliseconds since 1970
    message_count: int
    payload_bytes: int


@dataclass(frozen=True)
class ParsedBatch(JournalBatch):
    """A batch whose messages have been parsed. A source that sent nothing is not in `by_source`."""

    by_source: dict[str, ParsedMessages]
