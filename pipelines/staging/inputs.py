"""The files that a source's records come from: in the inbox, in the archive, or sealed in the journal."""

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


@dataclass(frozen=True)
class Input:
    source: Source
    file: InputFile
    signature: str
    is_journal: bool = False
    delivery: Delivery | None = None  # with one, `file` can be read only once it has been `restored`
    damage: str = ""

    @property
    def key(self) -> tuple[str, str, int]:
        return self.source.name, self.file.label, self.delivery.number if self.delivery else 0

    @property
    def name_for_exclusions(self) -> str | None:
        return None if self.is_journal else self.file.label

    def entry(self, file_id: int) -> FileEntry:
        source, label, arrival = self.key
        return FileEntry(id=file_id, source=source, label=label, arrival=arrival, is_journal=self.is_journal)


def inbox_inputs(files: Iterable[tuple[Source, InputFile]]) -> list[Input]:
    return [Input(source, part, signature(file.path)) for source, file in files for part in unpack(file)]


def archived_inputs(program: Program, deliveries: Iterable[Delivery], damage: Mapping[str, str]) -> list[Input]:
    """`damage` is by hash. Deliveries of a source that the program no longer has stay in the archive, unread."""
    sources, inputs = {source.name: source for source in program.sources}, []
    for delivery in deliveries:
        file = InputFile(program.folder / delivery.name, delivery.name, holds_records=delivery.holds_records)
        parts = [replace(file, label=f"{file.label}!{name}", member=name) for name in delivery.members] or [file]
        wrong = next(filter(None, map(damage.get, delivery.contents)), "")
        for part in parts if delivery.source in sources else []:
            if not (wrong and program.excludes_whole(delivery.source, part.label)):
                inputs.append(Input(sources[delivery.source], part, digest(delivery.contents), False, delivery, wrong))
    return inputs


def sealed_inputs(store: Store, source: Source, through: float = math.inf) -> list[Input]:
    """A sealed file never changes, so that copying the store does not make it look new."""
    paths = sorted(path for path in (store.journal / source.name).glob("[0-9]*.parquet") if int(path.stem) <= through)
    return [Input(source, InputFile(path, path.relative_to(store.root).as_posix()), "sealed", True) for path in paths]


@contextmanager
def restored(inputs: Sequence[Input], program: Program, scratch: Path | None = None) -> Iterator[list[Input]]:
    """The inputs, with those of the archive unpacked for a while under their own names, as connectors expect."""
    deliveries = {(item.key[2], item.delivery.name): item.delivery for item in inputs if item.delivery}
    if not deliveries or not program.archive:
        yield list(inputs)
        return
    objects = Objects(program.path(program.archive))
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        paths = {key: Path(folder, str(n), PurePosixPath(key[1]).name) for n, key in enumerate(deliveries)}
        wanted = {paths[key]: delivery.sha256 for key, delivery in deliveries.items()}
        for key, delivery in deliveries.items():
            beside = {paths[key].parent / name: sha256 for name, sha256 in delivery.companions.items()}
            wanted |= {path: sha256 for path, sha256 in beside.items() if ".." not in path.parts}
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(objects.restore, wanted.values(), wanted))
        yield [
            replace(item, file=replace(item.file, path=paths[item.key[2], item.delivery.name]))
            if item.delivery
            else item
            for item in inputs
        ]


def companions_as_delivered(item: Input, program: Program, found: Iterable[str]) -> list[str]:
    if not item.delivery:
        return list(found)
    return [str((program.folder / item.delivery.name).parent / name) for name in item.delivery.companions]
