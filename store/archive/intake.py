"""Take the inbox's new and changed files into the archive.

A file's content is stored first, then the ledger names it, and the index of the inbox is saved last. So a run that is
killed at any point loses no delivery, and the next run counts none twice.
"""

from __future__ import annotations

import os
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, TypeAlias

from quarterhour.connectors.inbox import is_same_file, name_order, signature
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.ledger import Delivery, IndexedFile, Ledger
from quarterhour.store.archive.objects import StoredObject, hash_content

MIN_FILE_AGE_SECONDS = 1.0  # a file is copied only after it has stayed unchanged for this long
STALLED_UPLOAD_SECONDS = 600  # a file that has not changed for this long is copied even if it seems to be open
COPYING_THREADS = 4
_STILL_BEING_WRITTEN = "is still being written"

_Put: TypeAlias = Callable[[IO[bytes], int], StoredObject]  # `Objects.put`, or `hash_content` to store nothing


class _NotReady(Exception):
    """An inbox file cannot be copied in this run. The message continues a sentence that starts with the file's name."""


@dataclass(frozen=True)
class _Candidate:
    """An inbox file that has to be copied and hashed, because it may be a new delivery."""

    source: Source
    file: InputFile
    previous: Delivery | None  # the latest delivery from the same source under the same name
    was_absent: bool  # True if the last run did not find the file in the inbox


@dataclass(frozen=True)
class _CopiedFile:
    candidate: _Candidate
    delivery: Delivery  # what the ledger gets, if the file proves to be new
    indexed: IndexedFile  # what the index of the inbox gets in any case


def take_in(
    ledger: Ledger,
    files: Sequence[tuple[Source, InputFile]],
    damaged: Collection[str],
    rescued: Sequence[Delivery],
    warn: Callable[[str], None],
) -> list[Delivery]:
    """Copy the inbox's new and changed files into the archive, and add them to the ledger as one page.

    Args:
        ledger: The archive's ledger, inside `Ledger.writing`.
        files: Every file that is in the inbox, with its source.
        damaged: The hashes of damaged objects. An inbox file whose last delivery needs such an object is copied again.
        rescued: Further deliveries for the page, whose objects are already stored. They have the records of files that
            left the inbox before the program had an archive.
        warn: Is called with a message for each file that has to wait for the next run.

    Returns:
        The new deliveries. Only the ledger's copies of them are numbered.
    """
    index: dict[str, dict[str, IndexedFile]] = defaultdict(dict)
    for source, file in files:  # a file that is unchanged, or has to wait, keeps its entry
        if indexed := ledger.indexed_file(source.name, file.label):
            index[source.name][file.label] = indexed
    new_deliveries = list(rescued)
    for copied in _copy_all(ledger.objects.put, _find_candidates(ledger, files, damaged), warn):
        index[copied.delivery.source][copied.delivery.name] = copied.indexed
        if _is_new_delivery(copied.delivery, copied.candidate):
            new_deliveries.append(copied.delivery)
    # Within a run the later name wins, and a file wins over the records rescued from its own earlier version.
    ledger.append(sorted(new_deliveries, key=lambda new: (new.source, name_order(new.name), not new.holds_records)))
    ledger.save_inbox_index(dict(index))
    return new_deliveries


def preview_intake(
    ledger: Ledger, files: Sequence[tuple[Source, InputFile]], warn: Callable[[str], None]
) -> tuple[list[Delivery], list[tuple[Source, InputFile]]]:
    """Work out what `take_in` would do with the inbox's files, and write nothing.

    Returns the archived deliveries that would stay current, and the files that would be new deliveries. A file whose
    times have changed and whose bytes have not, as after copying the program's folder, is not new.
    """
    hashed = _copy_all(hash_content, _find_candidates(ledger, files, damaged=()), warn)
    new = [copied for copied in hashed if _is_new_delivery(copied.delivery, copied.candidate)]
    completed_numbers = {copied.delivery.completes for copied in new}
    still_current = [delivery for delivery in ledger.current if delivery.number not in completed_numbers]
    return still_current, [(copied.candidate.source, copied.candidate.file) for copied in new]


def _is_unchanged(ledger: Ledger, source: Source, file: InputFile) -> bool:
    """True if an inbox file and its companions still have the sizes and times with which they were last taken in."""
    indexed = ledger.indexed_file(source.name, file.label)
    return indexed is not None and indexed.signature == _signature_with_companions(file, indexed.companions)


def _find_candidates(
    ledger: Ledger, files: Sequence[tuple[Source, InputFile]], damaged: Collection[str]
) -> list[_Candidate]:
    latest_deliveries = {(delivery.source, delivery.name): delivery for delivery in ledger.deliveries}
    candidates = []
    for source, file in files:
        previous = latest_deliveries.get((source.name, file.label))
        needs_repair = previous is not None and any(sha256 in damaged for sha256 in previous.contents)
        if needs_repair or not _is_unchanged(ledger, source, file):
            # Without an index, nothing is known of what the last run found.
            was_absent = ledger.inbox_index is not None and ledger.indexed_file(source.name, file.label) is None
            candidates.append(_Candidate(source, file, previous, was_absent))
    return candidates


def _is_new_delivery(delivery: Delivery, candidate: _Candidate) -> bool:
    """True if the content is new under this name, or if the file left the inbox and was then written again.

    For example, `a.csv` is delivered, purged, and sent again with the same bytes. That is a new delivery, which wins
    over all that came in between. If `a.csv` was only moved away and back, it has kept its modification time, and it is
    not a new delivery.
    """
    previous = candidate.previous
    if previous is None or previous.sha256 != delivery.sha256 or previous.companions != delivery.companions:
        return True
    return candidate.was_absent and not is_same_file(previous.signature, delivery.signature)


def _copy_all(put: _Put, candidates: Sequence[_Candidate], warn: Callable[[str], None]) -> Iterator[_CopiedFile]:
    """Copy the files on several threads. Yields the copied files in their order, and warns of the others."""
    pool = ThreadPoolExecutor(COPYING_THREADS)
    try:
        tasks = [(candidate, pool.submit(_copy_into_archive, put, candidate)) for candidate in candidates]
        for candidate, task in tasks:
            try:
                yield task.result()
            except _NotReady as reason:
                warn(f"{candidate.file.label} {reason}, so it is left for the next run")
    finally:
        pool.shutdown(cancel_futures=True)  # after an error such as a full disk, no further file is started


def _copy_into_archive(put: _Put, candidate: _Candidate) -> _CopiedFile:
    """Store one inbox file and its companions. Raises `_NotReady` if it cannot be opened or is still being written."""
    file, previous = candidate.file, candidate.previous
    companions = _companion_names(candidate.source, file)
    present_companions = {name: path for name in companions if (path := file.path.parent / name).is_file()}
    paths = [file.path, *present_companions.values()]
    first_signature = _signature_with_companions(file, companions)

    def has_changed() -> bool:
        return _signature_with_companions(file, companions) != first_signature

    with ExitStack() as stack:
        try:
            stream = stack.enter_context(file.path.open("rb"))
            last_modified = max(path.stat().st_mtime for path in paths)
        except OSError as error:
            raise _NotReady(f"cannot be opened ({error.strerror})") from None
        _wait_for_minimum_age(last_modified)
        if any(map(_is_open_for_writing, paths)) or has_changed():
            raise _NotReady(_STILL_BEING_WRITTEN)
        stored = put(stream, previous.size if previous else 0)

    # A companion that is still listed, but has been purged from the inbox, keeps the content that was delivered.
    previous_hashes = previous.companions if previous else {}
    companion_hashes = {name: sha256 for name, sha256 in previous_hashes.items() if name in companions}
    for name, path in present_companions.items():
        with path.open("rb") as stream:
            companion_hashes[name] = put(stream, 0).sha256
    members = [part.member for part in unpack(file) if part.member]
    if has_changed():
        raise _NotReady(_STILL_BEING_WRITTEN)

    delivery = Delivery(
        source=candidate.source.name,
        name=file.label,
        sha256=stored.sha256,
        size=stored.size,
        arrived_at=datetime.now(UTC).replace(microsecond=0),
        signature=first_signature,
        members=members,
        companions=companion_hashes,
        completes=previous.number if previous and not companions and _is_continuation(stored, previous) else None,
    )
    return _CopiedFile(candidate, delivery, IndexedFile(signature=first_signature, companions=companions))


def _is_continuation(stored: StoredObject, previous: Delivery) -> bool:
    """True if the stored file is the previous delivery with more bytes at its end, as when an upload is finished.

    A `latest.csv` that was overwritten with another, longer day begins differently, so both deliveries stay current.
    """
    begins_with_previous = previous.size == 0 or stored.prefix_sha256 == previous.sha256
    return stored.size > previous.size and begins_with_previous


def _companion_names(source: Source, file: InputFile) -> list[str]:
    """The other files that the source's connector opens when it reads `file`, as paths from the folder of `file`."""
    from quarterhour.connectors.registry import connector_for

    listed_paths = [companion.path for companion in connector_for(source).companions(file)]
    return sorted({os.path.relpath(path, file.path.parent) for path in listed_paths if path != file.path})


def _signature_with_companions(file: InputFile, companions: Sequence[str]) -> str:
    return signature(file.path, *(file.path.parent / name for name in companions))


def _wait_for_minimum_age(last_modified: float) -> None:
    """Sleep until a file is `MIN_FILE_AGE_SECONDS` old. A time in the future does not make the wait any longer."""
    remaining_seconds = last_modified + MIN_FILE_AGE_SECONDS - time.time()
    time.sleep(min(MIN_FILE_AGE_SECONDS, max(0, remaining_seconds)))


def _is_open_for_writing(path: Path) -> bool:
    """True if a process on this machine has the file open for writing, as far as the system tells.

    Linux refuses a read lease on such a file, but only the file's owner may ask for a lease. Network file systems
    refuse every lease, so a refusal counts only until the file is `STALLED_UPLOAD_SECONDS` old.
    """
    import fcntl

    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        with path.open("rb") as file:
            # A writer that opens the file during the lease causes a signal. The default, SIGIO, would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return time.time() - path.stat().st_mtime < STALLED_UPLOAD_SECONDS
    except OSError:
        return False
    return False
