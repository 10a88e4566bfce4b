"""Take what is new in the inbox into the archive. A file's bytes are on the disk before the ledger names them."""

from __future__ import annotations

import os
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

from quarterhour.connectors.inbox import is_same_file, name_order, signature
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.ledger import Delivery, Ledger, Seen
from quarterhour.store.archive.objects import Objects

MIN_FILE_AGE_SECONDS = 1.0  # a file must have been still for this long
STALLED_SECONDS = 600  # past this, a refused lease is no sign of a writer: network file systems refuse every lease
THREADS = 4


def take_in(
    ledger: Ledger,
    files: Sequence[tuple[Source, InputFile]],
    damaged: Collection[str],
    rescued: Sequence[Delivery],
    warn: Callable[[str], None],
) -> list[Delivery]:
    """The new deliveries. A file whose stored copy is among the `damaged` is stored again."""
    latest = {(delivery.source, delivery.name): delivery for delivery in ledger.deliveries}
    known = ledger.inbox.files if ledger.inbox else {}
    seen: dict[str, dict[str, Seen]] = defaultdict(dict)
    changed = []
    for source, file in files:
        before, last = known.get(source.name, {}).get(file.label), latest.get((source.name, file.label))
        if before:
            seen[source.name][file.label] = before
        is_damaged = last and any(sha256 in damaged for sha256 in last.contents)
        if is_damaged or not is_archived(ledger, source, file):
            changed.append((source, file, last, bool(ledger.inbox and not before)))
    arrived = list(rescued)
    with ThreadPoolExecutor(THREADS) as pool:
        copies = pool.map(lambda item: _copy(ledger.objects, *item[:3]), changed)
        for (source, file, last, was_gone), copy in zip(changed, copies, strict=True):
            if isinstance(copy, str):
                warn(f"{file.label} {copy}, so it is left for the next run")
                continue
            delivery, seen[source.name][file.label] = copy
            is_same = last and (last.sha256, last.companions) == (delivery.sha256, delivery.companions)
            # The same bytes under the same name are a delivery only if they went away and were written again.
            if not (last and is_same) or (was_gone and not is_same_file(last.signature, delivery.signature)):
                arrived.append(delivery)
    ledger.append(sorted(arrived, key=lambda one: (one.source, name_order(one.name), not one.holds_records)))
    ledger.remember(dict(seen))
    return arrived


def is_archived(ledger: Ledger, source: Source, file: InputFile) -> bool:
    """Whether the file is as it was when it was last taken in."""
    before = ledger.inbox.files.get(source.name, {}).get(file.label) if ledger.inbox else None
    return before is not None and before.signature == _signature(file, before.companions)


def _copy(objects: Objects, source: Source, file: InputFile, last: Delivery | None) -> tuple[Delivery, Seen] | str:
    """Or else why the file cannot be taken now."""
    from quarterhour.connectors.registry import connector_for

    listed = connector_for(source).companions(file)
    companions = sorted({os.path.relpath(other.path, file.path.parent) for other in listed if other.path != file.path})
    present = {name: path for name in companions if (path := file.path.parent / name).is_file()}
    before = _signature(file, companions)
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(file.path.open("rb"))
            youngest = max(path.stat().st_mtime for path in (file.path, *present.values()))
        except OSError as error:
            return f"cannot be opened ({error.strerror})"
        time.sleep(min(MIN_FILE_AGE_SECONDS, max(0, youngest + MIN_FILE_AGE_SECONDS - time.time())))
        if any(map(_is_open_for_writing, (file.path, *present.values()))) or _signature(file, companions) != before:
            return "is still being written"
        stored = objects.put(stream, last.size if last else 0)
    # A listed file that has been purged is still the one that was delivered.
    hashes = {name: sha256 for name, sha256 in (last.companions.items() if last else ()) if name in companions}
    for name, path in present.items():
        with path.open("rb") as stream:
            hashes[name] = objects.put(stream).sha256
    members = [part.member for part in unpack(file) if part.member]
    if _signature(file, companions) != before:
        return "is still being written"
    is_longer = (
        last and not companions and last.size < stored.size and (stored.beginning == last.sha256 or not last.size)
    )
    delivery = Delivery(
        source=source.name,
        name=file.label,
        sha256=stored.sha256,
        size=stored.size,
        arrived_at=datetime.now(UTC).replace(microsecond=0),
        signature=before,
        members=members,
        companions=hashes,
        completes=last.number if last and is_longer else None,
    )
    return delivery, Seen(signature=before, companions=companions)


def _signature(file: InputFile, companions: Sequence[str]) -> str:
    return signature(file.path, *(file.path.parent / name for name in companions))


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. It tells only the file's owner, and only of this machine's writers."""
    import fcntl

    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a writer that comes now would end us with SIGIO
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError) and time.time() - path.stat().st_mtime < STALLED_SECONDS
    return False
