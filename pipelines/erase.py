"""Erase a device's data, or the days before a date, from the archive and the journal. The store follows them."""

from __future__ import annotations

import io
import json
import re
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass

import pyarrow as pa

from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.records.saved import save_records
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.tables.messages import decode_json
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.pipelines.backfill.main import locked_for_backfill
from quarterhour.pipelines.in_memory.read import read_input
from quarterhour.pipelines.staging.inputs import archived_inputs, sealed_inputs
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import Array, is_among, to_numpy
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.archive.ledger import Delivery, Ledger
from quarterhour.store.disk import remove
from quarterhour.store.journal import Entry, Journal, read_sealed, write_sealed
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox
from quarterhour.store.state.manifest import Manifest


@dataclass(frozen=True)
class Erasure:
    devices: Sequence[str]
    before: int  # 0 for no time

    def takes(self, records: pa.Table) -> Array:
        is_theirs = is_among(records["device_id"], pa.array(self.devices, pa.string()))
        taken: Array = is_theirs | (to_numpy(records["start"]) < self.before)
        return taken

    def is_named_in(self, rejected: Iterable[Rejection]) -> set[int]:
        """The lines among some rejected ones that have one of the ids as a word."""
        words = [re.compile(rf"(?<![\w.:-]){re.escape(device)}(?![\w.:-])") for device in self.devices]
        return {one.line for one in rejected if any(word.search(f"{one.raw} {one.reason}") for word in words)}


def erase(program: Program, erasure: Erasure, log: UserLog) -> None:
    if not program.archive and any(source.files for source in program.sources):
        log.warn("the program has no archive, so its inbox is its record. Take the data out of those files yourself")
    store, everything = Store.open(program), program.model_copy(update={"exclusions": ()})
    read_settings = SettingsByInput(everything, read_reference(program, log.warn), int(time.time() * 1000))
    with store.lock("stream"), locked_for_backfill(program, store, log) as ledger:
        manifest = Manifest.load(store)
        for file in manifest.files:  # so that the next backfill reads it all again, wherever this stops
            file.settings = manifest.inputs_digest = ""
        manifest.save(store)
        if ledger:
            changed_files = _from_archive(program, ledger, read_settings, erasure, log)
            log.info(f"Erased from {count_in_words(changed_files, 'file')} of the archive.")
        if Journal.exists(store):
            log.info(
                f"Erased from {count_in_words(_from_journal(program, store, read_settings, erasure, log), 'message')}."
            )
        remove(store.reports / "runs")


def _from_archive(
    program: Program, ledger: Ledger, read_settings: SettingsByInput, erasure: Erasure, log: UserLog
) -> int:
    """A file has no place where one device can be cut out, so the records that remain take the file's place."""
    replacements, current = {}, {delivery.number for delivery in ledger.current}
    for delivery in ledger.deliveries:
        inputs = archived_inputs(program, [delivery], {})
        readings = [read_input(0, item, program, read_settings) for item in inputs]
        records = [table for reading in readings for table in reading.records]
        is_named = any(erasure.is_named_in(reading.rejected) for reading in readings)
        if not (is_named or any(erasure.takes(table).any() for table in records)):
            if not inputs or any(reading.entry.error or reading.entry.damage for reading in readings):
                log.warn(
                    f"{delivery.name} cannot be read, and was left as it is in {ledger.objects.path(delivery.sha256)}"
                )
            continue
        remaining = replacements[delivery.number, delivery.name] = list[Delivery]()
        for item, reading in zip(inputs, readings, strict=True) if delivery.number in current else ():
            if kept := list(filter(None, (table.filter(~erasure.takes(table)) for table in reading.records))):
                stored = ledger.objects.put(io.BytesIO(save_records(kept, item.source.id_prefix)))
                changes = {"name": item.file.label, "sha256": stored.sha256, "size": stored.size, "holds_records": True}
                remaining.append(delivery.model_copy(update=changes | {"members": [], "companions": {}}))
    ledger.rewrite(replacements)
    return len(replacements)


def _from_journal(
    program: Program, store: Store, read_settings: SettingsByInput, erasure: Erasure, log: UserLog
) -> int:
    with closing(Journal(store)) as journal, closing(Outbox(store)) as outbox:
        journal.seal()
        journal.forget_deleted()
        outbox.forget_published()
    changed = 0
    for item in (item for source in program.sources for item in sealed_inputs(store, source)):
        settings, entries = read_settings.get(item.source.name, None), read_sealed(item.file.path)
        touched = _touched(entries, settings, erasure)
        kept = [_without(entry, settings, erasure, log) if entry.sequence in touched else entry for entry in entries]
        changed += len(touched)
        if touched and any(kept):
            write_sealed(item.file.path, list(filter(None, kept)), store.work)
        elif touched:
            item.file.path.unlink()
    return changed


def _touched(entries: Sequence[Entry], settings: ReadSettings, erasure: Erasure) -> dict[int, int]:
    """The messages with something to erase, and how many other records each has."""
    parsed, _ = parse_messages(entries, settings, 0)
    is_taken = erasure.takes(parsed.records)
    others = Counter(parsed.lines[~is_taken].tolist())
    return {line: others[line] for line in {*parsed.lines[is_taken].tolist(), *erasure.is_named_in(parsed.rejected)}}


def _without(entry: Entry, settings: ReadSettings, erasure: Erasure, log: UserLog) -> Entry | None:
    """An array keeps its other items. Any other message goes whole."""
    try:
        body = decode_json(entry.payload.decode("utf-8-sig"))
    except ValueError:
        return None
    texts = [json.dumps(item).encode() for item in (body if isinstance(body, list) else [body])]
    parts = [entry._replace(sequence=n, payload=text, size=len(text)) for n, text in enumerate(texts)]
    touched = _touched(parts, settings, erasure)
    if lost := sum(touched.values()):
        log.warn(f"message {entry.sequence} also had {count_in_words(lost, 'other record')}, which went with it")
    payload = b"[%b]" % b",".join(text for n, text in enumerate(texts) if n not in touched)
    return entry._replace(payload=payload, size=len(payload)) if len(touched) < len(texts) else None
