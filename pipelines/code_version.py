"""A digest of the code that computes results. When an upgrade changes it, the next backfill recomputes the store."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from quarterhour.connectors.registry import plugins

DIGEST_CHARACTERS = 20
_OUR_PACKAGES = ("schemas", "connectors", "conversion", "store", "expectations", "reports", "pipelines")
_LIBRARIES = ("numpy", "pandas", "pyarrow", "great-expectations", "tzdata")


@cache
def code_version() -> str:
    """A digest of Quarterhour's source, of other packages' connectors, and of the versions of the libraries used."""
    plugin_packages = sorted({entry.module.partition(".")[0] for entry in plugins().values()})
    releases = [*map(version, _LIBRARIES), *sorted(entry.dist.version for entry in plugins().values() if entry.dist)]
    sha256 = hashlib.sha256(repr(releases).encode())
    for package in (*(f"quarterhour.{name}" for name in _OUR_PACKAGES), *plugin_packages):
        for path in _source_files(package):
            sha256.update(path.read_bytes())
    return sha256.hexdigest()[:DIGEST_CHARACTERS]


def _source_files(package: str) -> Iterator[Path]:
    if not (spec := find_spec(package)):
        return
    for folder in spec.submodule_search_locations or ():
        yield from sorted(Path(folder).rglob("*.py"))
    if not spec.submodule_search_locations and spec.origin and Path(spec.origin).is_file():
        yield Path(spec.origin)
