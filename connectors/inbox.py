"""Find a source's files, and tell whether one has changed."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path

from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source

# Files that an editor, a browser or a transfer has not finished with.
UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|xml|xlsx?|ods|parquet|gz|zip))+$")


def name_order(name: str) -> tuple[list[list[str | int]], str]:
    """Names in the order that people mean: `x`, `x (1)`, `x-corrected`; `9`, `10`."""
    stems = (_EXTENSIONS.sub("", part) for part in re.split("[/!]", name.casefold()))
    return [[int(run) if n % 2 else run for n, run in enumerate(re.split("([0-9]+)", stem))] for stem in stems], name


def find_files(program: Program, source: Source) -> list[InputFile]:
    """The source's files, by name. Zip archives are not opened."""
    folder = program.folder
    ours = tuple(os.path.normpath(program.path(path)) + os.sep for path in (program.store, program.archive) if path)
    labels = set()
    for pattern in source.files:
        pattern = os.path.expanduser(pattern)  # noqa: PTH111 (a pattern is no path)
        if (folder / pattern).is_dir():
            pattern = f"{glob.escape(pattern)}/*"
        exact = [pattern] if (folder / pattern).is_file() else []
        labels.update(exact or glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207 (it may be absolute)
    files = []
    for label in sorted(set(map(os.path.normpath, labels)), key=name_order):
        path = folder / label
        is_ours = os.path.normpath(path).startswith(ours)
        if not is_ours and not path.name.startswith("~$") and not label.endswith(UNFINISHED) and not path.is_dir():
            files.append(InputFile(path, label.encode(errors="replace").decode()))
    return files


def signature(*paths: Path) -> str:
    """Changes whenever one of the files does. The change time catches a rewrite that restores the modification time."""
    parts = []
    for path in paths:
        try:
            status = path.stat()
            parts.append(f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}")
        except OSError:
            parts.append("missing")
    return " ".join(parts)


def is_same_file(one: str, other: str) -> bool:
    """Whether two signatures agree on size and modification time, which a move or a restore keeps."""
    return one.split(":")[:2] == other.split(":")[:2]
