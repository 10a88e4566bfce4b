"""Check that each source's settings make sense for its connector."""

from __future__ import annotations

from typing import NamedTuple

from quarterhour.connectors.contract import Connector, MessageConnector
from quarterhour.connectors.formats.meters.download.vocabulary import MAPPABLE_COLUMNS
from quarterhour.connectors.records.fields.columns import WORD_CODES, WORD_COLUMNS, column_names
from quarterhour.connectors.registry import GENERIC, connector_class
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.program.file import setting_error
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Shape, fold_name

# The settings that have an effect only on some shapes of record.
_SHAPES_BY_SETTING = {
    **dict.fromkeys(["temperature_curve", "rated_at_f"], (Shape.RUNTIME, Shape.STATE_CHANGE)),
    **dict.fromkeys(["interval_minutes", "timestamp_marks"], (Shape.RUNTIME, Shape.ENERGY)),
    **dict.fromkeys(["absent", "max_gap_hours"], (Shape.ENERGY,)),
    **dict.fromkeys(["rule", "mode_aware", "max_hold_on_hours", "max_hold_off_hours"], (Shape.STATE_CHANGE,)),
}


class SourceProblem(NamedTuple):
    """A setting of a source that is wrong."""

    key: str
    cause: str
    fix: str


def validate_sources(program: Program) -> None:
    """Raise `QuarterhourError` for the first wrong setting of any source, with its place in the program file."""
    for index, source in enumerate(program.sources):
        if problem := source_problem(source):
            raise setting_error(program.file, ("sources", index, problem.key), problem.cause, problem.fix)


def source_problem(source: Source) -> SourceProblem | None:
    """The first setting of a source that is wrong, or None if all are right."""
    try:
        connector = connector_class(source.connector)
    except QuarterhourError as error:
        return SourceProblem("connector", error.cause, error.fix)
    if problem := _delivery_problem(source, connector):
        return problem
    if source.connector == "meter_download":
        return _download_column_problem(source)
    if source.columns and source.connector not in GENERIC:
        cause = f"connector {source.connector!r} knows its own columns"
        return SourceProblem("columns", cause, "Remove 'columns', or use a generic connector.")
    shape = connector.shape
    return _setting_without_effect(source, shape) or _column_problem(source, shape) or _word_problem(source, shape)


def _delivery_problem(source: Source, connector: type[Connector]) -> SourceProblem | None:
    if source.topic and not issubclass(connector, MessageConnector):
        return SourceProblem("topic", f"connector {source.connector!r} reads files only", "Use 'files'.")
    if source.fetch and not source.files:
        return SourceProblem("fetch", "fetched files have nowhere to go", "Give 'files', such as \"inbox/oem-a/*\".")
    if source.fetch and source.fetch.url.startswith("ecobee") and source.connector != "ecobee":
        return SourceProblem("connector", "ecobee:// is read by its own connector", 'Set connector = "ecobee".')
    return None


def _download_column_problem(source: Source) -> SourceProblem | None:
    for name in source.columns:
        if name not in MAPPABLE_COLUMNS:
            cause = f"connector {source.connector!r} has no column {name!r}"
            return SourceProblem("columns", cause, f"Use one of: {', '.join(MAPPABLE_COLUMNS)}.")
    return None


def _setting_without_effect(source: Source, shape: Shape) -> SourceProblem | None:
    for key, shapes in _SHAPES_BY_SETTING.items():
        is_changed = getattr(source, key) != Source.model_fields[key].default
        if is_changed and shape not in shapes:
            return SourceProblem(key, f"{key!r} has no effect on connector {source.connector!r}", "Remove it.")
    if "rated_at_f" in source.model_fields_set and not source.temperature_curve:
        return SourceProblem("rated_at_f", "'rated_at_f' has no effect without a curve", "Set temperature_curve.")
    return None


def _column_problem(source: Source, shape: Shape) -> SourceProblem | None:
    known = column_names(shape)
    for ours, theirs in source.columns.items():
        if ours not in known:
            is_reversed = theirs in known
            fix = f'Ours goes on the left: {theirs} = "{ours}".' if is_reversed else suggest_known_word(ours, known)
            return SourceProblem("columns", f"connector {source.connector!r} has no column {ours!r}", fix)
    return None


def _word_problem(source: Source, shape: Shape) -> SourceProblem | None:
    for column, renames in source.values.items():
        if column not in WORD_COLUMNS[shape]:
            cause = f"connector {source.connector!r} has no column of words named {column!r}"
            return SourceProblem("values", cause, "Remove or correct it.")
        for word in map(str, renames.values()):
            if fold_name(word) not in WORD_CODES[column]:
                fix = suggest_known_word(word, list(WORD_CODES[column]))
                return SourceProblem("values", f"{word!r} is not a word for {column}", fix)
    return None
