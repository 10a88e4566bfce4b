"""The files that a source's records come from: in the inbox, in the archive, or sealed in the MQTT journal."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.ledger import Delivery
from quarterhour.store.archive.objects import Objects
from quarterhour.store.disk import digest
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import FileEntry

ARCHIVE_THREADS = 4  # that decompress or verify the archive's files


@dataclass(frozen=True)
class Input:
    """One file to read. Each member of a zip file is an input of its own."""

    source: Source
    file: InputFile
    signature: str  # changes whenever the content may have changed
    is_journal: bool = False  # the file holds sealed MQTT messages
    delivery: Delivery | None = None  # if the file is in the archive. It can then be read only inside `restored`
    damage: str = ""  # what is wrong with the archive's copy

    @property
    def key(self) -> tuple[str, str, int]:
        """The source's name, the file's label and the delivery's number, as in `FileEntry.key`."""
        return self.source.name, self.file.label, self.delivery.number if self.delivery else 0

    @property
    def name_for_exclusions(self) -> str | None:
        """The name that an exclusion's `file` is matched against. MQTT messages have none."""
        return None if self.is_journal else self.file.label

    def entry(self, file_id: int) -> FileEntry:
        """A manifest entry that names this input, and does not yet say what is in it."""
        source, label, arrival = self.key
        return FileEntry(id=file_id, source=source, label=label, arrival=arrival, is_journal=self.is_journal)


def inbox_inputs(files: Iterable[tuple[Source, InputFile]]) -> list[Input]:
    """The inputs in some files of the inbox."""
    return [Input(source, member, signature(file.path)) for source, file in files for member in unpack(file)]


def archived_inputs(program: Program, deliveries: Iterable[Delivery], damage: Mapping[str, str]) -> list[Input]:
    """The inputs in some deliveries. `damage` says, by SHA-256, what is wrong with each damaged file of the archive.

    The deliveries of a source that the program no longer has are left out, and stay in the archive.
    """
    sources, inputs = {source.name: source for source in program.sources}, []
    for delivery in deliveries:
        if delivery.source not in sources:
            continue
        file = InputFile(program.folder / delivery.name, delivery.name, holds_records=delivery.holds_records)
        members = [replace(file, label=f"{file.label}!{name}", member=name) for name in delivery.members] or [file]
        problem = next(filter(None, map(damage.get, delivery.contents)), "")
        for member in members:
            is_given_up = problem and program.excludes_whole(delivery.source, member.label)
            if not is_given_up:
                source = sources[delivery.source]
                inputs.append(Input(source, member, digest(delivery.contents), delivery=delivery, damage=problem))
    return inputs


def sealed_inputs(store: Store, source: Source, through: float = math.inf) -> list[Input]:
    """A source's sealed files of MQTT messages, up to those that begin with the message number `through`.

    A sealed file never changes, so its signature is a constant, and copying the store does not make it look new.
    """
    paths = sorted(path for path in (store.journal / source.name).glob("[0-9]*.parquet") if int(path.stem) <= through)
    files = (InputFile(path, path.relative_to(store.root).as_posix()) for path in paths)
    return [Input(source, file, signature="sealed", is_journal=True) for file in files]


@contextmanager
def restored(inputs: Sequence[Input], program: Program, scratch: Path | None = None) -> Iterator[list[Input]]:
    """Give the inputs in a readable form. Archived files are decompressed into a temporary folder under `scratch`.

    Each keeps its own name, and has its companion files beside it, because connectors rely on both.
    """
    deliveries = {_number_and_name(item.delivery): item.delivery for item in inputs if item.delivery}
    if not deliveries or not program.archive:
        yield list(inputs)
        return
    objects = Objects(program.path(program.archive))
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        paths, sha256_by_path = {}, {}
        for position, (key, delivery) in enumerate(deliveries.items()):
            path = paths[key] = Path(folder, str(position), PurePosixPath(delivery.name).name)
            sha256_by_path[path] = delivery.sha256
            companions = {path.parent / name: sha256 for name, sha256 in delivery.companions.items()}
            sha256_by_path |= {beside: sha256 for beside, sha256 in companions.items() if ".." not in beside.parts}
        with ThreadPoolExecutor(ARCHIVE_THREADS) as pool:
            list(pool.map(objects.restore, sha256_by_path.values(), sha256_by_path))

        def readable(item: Input) -> Input:
            if not item.delivery:
                return item
            return replace(item, file=replace(item.file, path=paths[_number_and_name(item.delivery)]))

        yield [readable(item) for item in inputs]


def companions_as_delivered(item: Input, program: Program, found: Iterable[str]) -> list[str]:
    """The paths that an input's companion files had in the inbox. `found` are the paths at which they were read."""
    if not item.delivery:
        return list(found)
    return [str((program.folder / item.delivery.name).parent / name) for name in item.delivery.companions]


def _number_and_name(delivery: Delivery) -> tuple[int, str]:
    """Erasing from a zip file leaves a delivery for each member, and those deliveries share one number."""
    return delivery.number, delivery.name
