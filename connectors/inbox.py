"""Find a source's files, and tell whether one has changed."""

from __future__ import annotations

import glob
import os
from pathlib import Path

from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.schemas.program import Program, Source

# Files that an editor, a browser or a transfer has not finished with.
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")


def find_files(program: Program, source: Source) -> list[InputFile]:
    """The source's files, in the order in which later ones win."""
    folder = program.folder
    store = os.path.normpath(program.path(program.store)) + os.sep
    labels = set()
    for pattern in source.files:
        pattern = os.path.expanduser(pattern)  # noqa: PTH111 (a pattern is no path)
        if (folder / pattern).is_dir():
            pattern = f"{glob.escape(pattern)}/*"
        exact = [pattern] if (folder / pattern).is_file() else []
        labels.update(exact or glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207 (it may be absolute)
    files = []
    for label in sorted(map(os.path.normpath, labels)):
        path = folder / label
        is_ours = os.path.normpath(path).startswith(store)
        if not is_ours and not path.name.startswith("~$") and not label.endswith(_UNFINISHED) and not path.is_dir():
            files += unpack(InputFile(path, label.encode(errors="replace").decode()))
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
