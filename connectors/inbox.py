"""Find a source's files, put them in order, and tell whether a file has changed."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path

from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source

# The suffixes of files that an editor, a browser or a transfer is still writing.
UNFINISHED_SUFFIXES = (".part", ".partial", ".tmp", ".crdownload", ".filepart")

_OFFICE_LOCK_PREFIX = "~$"
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|xml|xlsx?|ods|parquet|gz|zip))+$")


def name_order(name: str) -> tuple[list[list[str | int]], str]:
    """A sort key that puts file names in the order that people mean, so that a correction follows its original.

    Case and extensions are ignored, and digits compare as numbers: `9`, `10`, `x`, `x (1)`, `x-corrected`.
    """
    parts = re.split("[/!]", name.casefold())  # ! comes before the name of a zip archive's member
    return [_text_and_numbers(_EXTENSIONS.sub("", part)) for part in parts], name


def _text_and_numbers(stem: str) -> list[str | int]:
    """`day10b` as `["day", 10, "b"]`. Text and numbers always alternate, so any two such lists can be compared."""
    return [int(run) if position % 2 else run for position, run in enumerate(re.split("([0-9]+)", stem))]


def find_files(program: Program, source: Source) -> list[InputFile]:
    """The files that a source's `files` patterns match, in `name_order`. Zip archives are not opened.

    Unfinished files are left out, and so are the files of the program's own store and archive.
    """
    own_folders = tuple(
        os.path.normpath(program.path(path)) + os.sep for path in (program.store, program.archive) if path
    )
    labels = {os.path.normpath(label) for pattern in source.files for label in _expand(pattern, program.folder)}
    files = []
    for label in sorted(labels, key=name_order):
        path = program.folder / label
        is_programs_own = os.path.normpath(path).startswith(own_folders)
        is_unfinished = path.name.startswith(_OFFICE_LOCK_PREFIX) or label.endswith(UNFINISHED_SUFFIXES)
        if not is_programs_own and not is_unfinished and not path.is_dir():
            files.append(InputFile(path, label.encode(errors="replace").decode()))
    return files


def _expand(pattern: str, folder: Path) -> list[str]:
    """The paths that a pattern matches from `folder`. The name of a folder or a file is not taken for a pattern."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (a pattern is not a path)
    if (folder / pattern).is_dir():
        pattern = f"{glob.escape(pattern)}/*"
    if (folder / pattern).is_file():
        return [pattern]
    return glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (the pattern may be absolute)


def signature(*paths: Path) -> str:
    """Text that changes whenever one of the files does, without reading them.

    It has each file's size, modification time and change time. The last catches a rewrite that restores the second.
    """
    parts = []
    for path in paths:
        try:
            status = path.stat()
            parts.append(f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}")
        except OSError:
            parts.append("missing")
    return " ".join(parts)


def is_same_file(first_signature: str, second_signature: str) -> bool:
    """True if two signatures agree on size and modification time, which a file keeps when it is moved or restored."""
    return first_signature.split(":")[:2] == second_signature.split(":")[:2]
