"""Erase some devices' data, or all data before a time, from the archive and the journal.

The backfill that follows an erasure reads every input again, which takes the data out of the rest of the store.
"""

from __future__ import annotations

import io
import json
import re
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.records.saved import save_records
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.tables.messages import decode_json
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.pipelines.backfill.main import locked_for_backfill
from quarterhour.pipelines.in_memory.read import FileReading, read_input
from quarterhour.pipelines.staging.inputs import Input, archived_inputs, sealed_inputs
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import Array, is_among, to_numpy
from quarterhour.schemas.clock import SECOND
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.archive.ledger import Delivery, Ledger
from quarterhour.store.disk import remove
from quarterhour.store.journal import Journal, JournalEntry, read_sealed, write_sealed
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox
from quarterhour.store.state.manifest import Manifest


@dataclass(frozen=True)
class Erasure:
    """What to erase: every record of the `devices`, and every record that starts before the time `before`."""

    devices: Sequence[str]  # device ids, with any `id_prefix` of their source
    before: int  # milliseconds since 1970 UTC, or 0 to erase by device only

    def matches(self, records: pa.Table) -> Array:
        """True for each record that is to be erased."""
        is_listed_device = is_among(records["device_id"], pa.array(self.devices, pa.string()))
        is_erased: Array = is_listed_device | (to_numpy(records["start"]) < self.before)
        return is_erased

    def matching_lines(self, rejections: Iterable[Rejection]) -> set[int]:
        """The line numbers of the rejected rows that mention one of the devices.

        A rejected row has no parsed id, so the id is searched for as a whole word: "t1" is not found in "t1-b".
        """
        patterns = [re.compile(rf"(?<![\w.:-]){re.escape(device)}(?![\w.:-])") for device in self.devices]
        return {
            rejection.line
            for rejection in rejections
            if any(pattern.search(rejection.searchable_text) for pattern in patterns)
        }


def erase(program: Program, erasure: Erasure, log: UserLog) -> None:
    """Rewrite the program's archive and journal without the data, and delete the reports of earlier runs.

    This cannot be undone. It raises `StoreBusy` if a stream or a backfill is running. The caller runs a backfill next.
    """
    if not program.archive and any(source.files for source in program.sources):
        log.warn("the program has no archive, so its inbox is its record. Take the data out of those files yourself")
    store = Store.open(program)
    without_exclusions = program.model_copy(update={"exclusions": ()})  # excluded records must be found and erased too
    read_settings = SettingsByInput(without_exclusions, read_reference(program, log.warn), int(time.time() * SECOND))
    with store.lock("stream"), locked_for_backfill(program, store, log) as ledger:
        _mark_every_file_as_unread(store)
        if ledger:
            file_count = _erase_from_archive(program, ledger, read_settings, erasure, log)
            log.info(f"Erased from {count_in_words(file_count, 'file')} of the archive.")
        if Journal.exists(store):
            message_count = _erase_from_journal(program, store, read_settings, erasure, log)
            log.info(f"Erased from {count_in_words(message_count, 'message')}.")
        remove(store.reports / "runs")


def _mark_every_file_as_unread(store: Store) -> None:
    """Make the next backfill read every input again, even if the erasure is interrupted."""
    manifest = Manifest.load(store)
    if manifest.files:
        manifest.inputs_digest = ""
    for file in manifest.files:
        file.settings = ""
    manifest.save(store)


def _erase_from_archive(
    program: Program, ledger: Ledger, read_settings: SettingsByInput, erasure: Erasure, log: UserLog
) -> int:
    """Replace each delivery that has data to erase, and return how many were replaced.

    One device cannot be cut out of a file of any format. So the file is read, and its other records take its place.
    """
    current_numbers = {delivery.number for delivery in ledger.current}
    replacements: dict[tuple[int, str], list[Delivery]] = {}
    for delivery in ledger.deliveries:
        inputs = archived_inputs(program, [delivery], {})  # a zip file gives an input for each member
        readings = [read_input(0, item, program, read_settings) for item in inputs]
        if any(_has_data_to_erase(reading, erasure) for reading in readings):
            remainders = []
            if delivery.number in current_numbers:  # nothing is kept of an upload that a later delivery completed
                for item, reading in zip(inputs, readings, strict=True):
                    if remainder := _store_remaining_records(ledger, delivery, item, reading, erasure):
                        remainders.append(remainder)
            replacements[delivery.number, delivery.name] = remainders
        elif not inputs or any(reading.entry.error or reading.entry.damage for reading in readings):
            path = ledger.objects.path(delivery.sha256)
            log.warn(f"{delivery.name} cannot be read, and was left as it is in {path}")
    ledger.rewrite(replacements)
    return len(replacements)


def _has_data_to_erase(reading: FileReading, erasure: Erasure) -> bool:
    has_rejected_row = bool(erasure.matching_lines(reading.rejected))
    return has_rejected_row or any(erasure.matches(table).any() for table in reading.records)


def _store_remaining_records(
    ledger: Ledger, delivery: Delivery, item: Input, reading: FileReading, erasure: Erasure
) -> Delivery | None:
    """Archive the records of one input that are not erased. Returns their delivery, or None if no record remains."""
    filtered = (table.filter(~erasure.matches(table)) for table in reading.records)
    remaining = [table for table in filtered if table.num_rows]
    if not remaining:
        return None
    stored = ledger.objects.put(io.BytesIO(save_records(remaining, item.source.id_prefix)))
    return delivery.model_copy(
        update={
            "name": item.file.label,
            "sha256": stored.sha256,
            "size": stored.size,
            "holds_records": True,
            "members": [],
            "companions": {},
        }
    )


def _erase_from_journal(
    program: Program, store: Store, read_settings: SettingsByInput, erasure: Erasure, log: UserLog
) -> int:
    """Seal every message, and rewrite the sealed files. Returns how many messages were changed or removed."""
    with closing(Journal(store)) as journal, closing(Outbox(store)) as outbox:
        journal.seal()
        journal.purge_sealed_messages()
        outbox.purge_published_rows()
    return sum(
        _erase_from_sealed_file(item.file.path, store, read_settings.get(source.name, None), erasure, log)
        for source in program.sources
        for item in sealed_inputs(store, source)
    )


def _erase_from_sealed_file(path: Path, store: Store, settings: ReadSettings, erasure: Erasure, log: UserLog) -> int:
    """Rewrite one sealed file, or delete it if no message remains. Returns how many messages were affected."""
    messages = read_sealed(path)
    affected = _find_affected_messages(messages, settings, erasure)
    if not affected:
        return 0
    remaining = []
    for message in messages:
        if message.sequence not in affected:
            remaining.append(message)
        elif remainder := _erase_from_message(message, settings, erasure, log):
            remaining.append(remainder)
    if remaining:
        write_sealed(path, remaining, store.work)
    else:
        path.unlink()
    return len(affected)


def _find_affected_messages(
    messages: Sequence[JournalEntry], settings: ReadSettings, erasure: Erasure
) -> dict[int, int]:
    """By sequence number, for each message that has data to erase: how many other records the message has."""
    parsed, _ = parse_messages(messages, settings, 0)
    is_erased = erasure.matches(parsed.records)
    # The line number of a message's record is the message's sequence number.
    affected = {*parsed.lines[is_erased].tolist(), *erasure.matching_lines(parsed.rejected)}
    other_record_counts = Counter(parsed.lines[~is_erased].tolist())
    return {sequence: other_record_counts[sequence] for sequence in affected}


def _erase_from_message(
    message: JournalEntry, settings: ReadSettings, erasure: Erasure, log: UserLog
) -> JournalEntry | None:
    """What remains of an affected message. A JSON array keeps its other items. Any other message gives None."""
    try:
        body = decode_json(message.payload.decode("utf-8-sig"))
    except ValueError:
        return None
    # Each item is parsed as a message by itself, with its position as the sequence number.
    payloads = [json.dumps(item).encode() for item in (body if isinstance(body, list) else [body])]
    items = [
        message._replace(sequence=position, payload=payload, size=len(payload))
        for position, payload in enumerate(payloads)
    ]
    affected = _find_affected_messages(items, settings, erasure)
    if lost_count := sum(affected.values()):
        lost_records = count_in_words(lost_count, "other record")
        log.warn(f"message {message.sequence} also had {lost_records}, which went with it")
    remaining = [item.payload for item in items if item.sequence not in affected]
    if not remaining:
        return None
    payload = b"[" + b",".join(remaining) + b"]"
    return message._replace(payload=payload, size=len(payload))
