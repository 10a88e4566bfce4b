"""A name for the code that computes results. An upgrade that could change them changes it, and recomputes a store."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from quarterhour.connectors.registry import plugins

_OUR_PACKAGES = ("schemas", "connectors", "conversion", "store", "expectations", "reports", "pipelines")
_LIBRARIES = ("numpy", "pandas", "pyarrow", "great-expectations", "tzdata")


@cache
def code_version() -> str:
    """Of our source, of other packages' connectors, and of the releases of the libraries that they compute with."""
    theirs = sorted({entry.module.partition(".")[0] for entry in plugins().values()})
    releases = [*map(version, _LIBRARIES), *sorted(entry.dist.version for entry in plugins().values() if entry.dist)]
    hashed = hashlib.sha256(repr(releases).encode())
    for package in (*(f"quarterhour.{name}" for name in _OUR_PACKAGES), *theirs):
        for path in _source_files(package):
            hashed.update(path.read_bytes())
    return hashed.hexdigest()[:20]


def _source_files(package: str) -> Iterator[Path]:
    if not (spec := find_spec(package)):
        return
    for folder in spec.submodule_search_locations or ():
        yield from sorted(Path(folder).rglob("*.py"))
    if not spec.submodule_search_locations and spec.origin and Path(spec.origin).is_file():
        yield Path(spec.origin)
