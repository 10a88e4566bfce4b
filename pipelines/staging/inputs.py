"""The files that a source's records come from."""

from __future__ import annotations

from dataclasses import dataclass

from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.program import Source
from quarterhour.store.layout import Store


@dataclass(frozen=True)
class Input:
    source: Source
    file: InputFile
    signature: str
    is_journal: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.source.name, self.file.label


def sealed_inputs(store: Store, source: Source) -> list[Input]:
    """A sealed file never changes, so that copying the store does not make it look new."""
    paths = sorted((store.journal / source.name).glob("*.parquet"))
    return [Input(source, InputFile(path, path.relative_to(store.root).as_posix()), "sealed", True) for path in paths]
