"""Load a program file, and say where and how it is wrong."""

from __future__ import annotations

import codecs
import re
import tomllib
import typing
from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.program.model import Program

Location = Sequence[str | int]  # the way to a key, such as ("sources", 0, "name")


def load_program(file: Path) -> Program:
    """Read and validate a program file, or the `program.toml` in a folder. A mistake raises `QuarterhourError`."""
    if file.is_dir():
        file = file / "program.toml"
    try:
        program = Program.model_validate(tomllib.loads(_read_text(file))).located_at(file)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        fix = "Put text in double quotes, with forward slashes in paths, and give each key once."
        cause = f"this is not valid TOML: {str(error).split(' (at ')[0]}"
        raise QuarterhourError(cause, fix, file, int(line[1]) if line else None) from None
    except RecursionError:
        raise QuarterhourError("this is nested too deeply to be a program file", file=file) from None
    except ValidationError as error:
        # A mistyped key also shows up as a missing one, and the mistyped key is the more useful to report.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise setting_error(file, first["loc"], *_cause_and_fix(first)) from None
    _check_across_sections(program)
    return program


def setting_error(file: Path, location: Location, cause: str, fix: str = "") -> QuarterhourError:
    """An error about one key of a program file, with the line on which that key stands."""
    return QuarterhourError(cause, fix, file, _find_line(_read_text(file), location))


def _read_text(file: Path) -> str:
    """The file's text with plain line ends, in whichever encoding a Windows editor saved it."""
    try:
        data = file.read_bytes()
    except OSError as error:
        fix = "Check the path, or start a program with: quarterhour init DIR"
        raise QuarterhourError(f"cannot read the program file ({error.strerror})", fix, file) from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return "\n".join(re.split(r"\r\n|\r|\n", text))


def _check_across_sections(program: Program) -> None:
    """Find the mistakes that show only when two sections are compared, and raise the first."""
    names = [source.name for source in program.sources]
    for index, source in enumerate(program.sources):
        if source.name in names[:index]:
            cause = f"two sources are named {source.name!r}"
            raise setting_error(program.file, ("sources", index, "name"), cause, "Give each its own name.")
        if not source.files and not source.topic:
            cause = f"source {source.name!r} has no input"
            raise setting_error(program.file, ("sources", index), cause, "Give it 'files', 'topic' or both.")
    for index, suite in enumerate(program.suites):
        if program.check_names.count(suite.name) > 1:
            cause = f"there is already a check named {suite.name!r}"
            raise setting_error(program.file, ("suites", index, "name"), cause, "Give the suite another name.")
    for index, exclusion in enumerate(program.exclusions):
        if exclusion.source not in (None, *names):
            cause, fix = f"unknown source {exclusion.source!r}", suggest_known_word(exclusion.source or "", names)
            raise setting_error(program.file, ("exclusions", index, "source"), cause, fix)
    if program.archive:
        archive, store = (program.path(folder).resolve() for folder in (program.archive, program.store))
        if archive.is_relative_to(store) or store.is_relative_to(archive):
            cause = "the archive and the store lie one inside the other"
            raise setting_error(
                program.file, ("archive",), cause, "The archive has raw files. Give it a folder of its own."
            )
    for index, waiver in enumerate(program.waivers):
        for key, value, known in (("check", waiver.check, program.check_names), ("source", waiver.source, names)):
            if value is not None and value not in known:
                raise setting_error(
                    program.file, ("waivers", index, key), f"unknown {key} {value!r}", suggest_known_word(value, known)
                )


def _cause_and_fix(error: ErrorDetails) -> tuple[str, str]:
    """Put one of pydantic's validation errors into a user's words."""
    location = error["loc"]
    keys = [part for part in location if isinstance(part, str) and part != "[key]"]
    key = keys[-1] if keys else "program"
    section = f" in [{keys[0]}]" if len(keys) > 1 else ""
    if error["type"] == "extra_forbidden":
        if len(keys) > 1 and key in Program.model_fields:
            return f"unknown key {key!r}{section}", "Move it above the first [section] of the file."
        return f"unknown key {key!r}{section}", suggest_known_word(key, _known_keys(keys[:-1]))
    if error["type"] == "missing":
        return f"{key!r} is missing{section}", "Add a [[sources]] section." if key == "sources" else "Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}", ""
    if error["type"] == "tuple_type" and isinstance(error["input"], dict):
        return f"there can be several {key}", f"Write [[{key}]], with double brackets."
    return f"{key!r} cannot be {error['input']!r}", f"{error['msg'].replace('Input', 'It', 1)}."


def _known_keys(path: list[str]) -> list[str]:
    """The keys that are allowed in the section that `path` leads to."""
    model: type[BaseModel] = Program
    for key in path:
        if key not in model.model_fields:  # this part of the path is a name that the user chose
            continue
        pending = [model.model_fields[key].annotation]
        while pending:
            candidate = pending.pop()
            if isinstance(candidate, type) and issubclass(candidate, BaseModel):
                model = candidate
            pending.extend(typing.get_args(candidate))
    return [field.alias or name for name, field in model.model_fields.items()]


def _find_line(text: str, location: Location) -> int | None:
    """The line of the deepest key or section header along `location`. `tomllib` keeps no positions."""
    wanted, section = list(location), list[str | int]()
    index_of_section: dict[str, int] = {}  # for a section such as [[sources]], which of its repetitions this is
    best_line, best_depth = None, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            name, *rest = header[2].split(".")
            if header[1] == "[[":
                index_of_section[name] = index_of_section.get(name, -1) + 1
            index = [index_of_section[name]] if name in index_of_section else []
            section = path = [name, *index, *rest]
        elif key := re.match(r"""\s*["']?([\w -]+?)["']?\s*[=.]""", line):
            path = [*section, key[1]]
        else:
            continue
        depth = min(len(path), len(wanted))
        if depth > best_depth and path[:depth] == wanted[:depth]:
            best_line, best_depth = number, depth
    return best_line
