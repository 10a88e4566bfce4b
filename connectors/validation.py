"""Check a program's sources against their connectors."""

from __future__ import annotations

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.formats.meters.download.vocabulary import MAPPED_ROLES
from quarterhour.connectors.records.columns import WORD_COLUMNS, WORDS, column_names
from quarterhour.connectors.registry import GENERIC, connector_class
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.program.file import setting_error
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Shape, fold_name

_OPTIONS_OF_SHAPES = {
    **dict.fromkeys(["temperature_curve", "rated_at_f"], (Shape.RUNTIME, Shape.STATE_CHANGE)),
    **dict.fromkeys(["interval_minutes", "timestamp_marks"], (Shape.RUNTIME, Shape.ENERGY)),
    **dict.fromkeys(["absent", "max_gap_hours"], (Shape.ENERGY,)),
    **dict.fromkeys(["rule", "mode_aware", "max_hold_on_hours", "max_hold_off_hours"], (Shape.STATE_CHANGE,)),
}


def validate_sources(program: Program) -> None:
    for index, source in enumerate(program.sources):
        if problem := source_problem(source):
            key, cause, fix = problem
            raise setting_error(program.file, ("sources", index, key), cause, fix)


def source_problem(source: Source) -> tuple[str, str, str] | None:
    """The first key that is wrong, the cause and the fix."""
    try:
        connector = connector_class(source.connector)
    except QuarterhourError as error:
        return "connector", error.cause, error.fix
    name = f"connector {source.connector!r}"
    if source.topic and not issubclass(connector, MessageConnector):
        return "topic", f"{name} reads files only", "Use 'files'."
    if source.fetch and not source.files:
        return "fetch", "fetched files have nowhere to go", "Give 'files', such as \"inbox/oem-a/*\"."
    if source.fetch and source.fetch.url.startswith("ecobee") and source.connector != "ecobee":
        return "connector", "ecobee:// is read by its own connector", 'Set connector = "ecobee".'
    if source.connector == "meter_download":
        unknown = source.columns.keys() - MAPPED_ROLES.keys()
        return (
            ("columns", f"{name} has no column {unknown.pop()!r}", f"Use one of: {', '.join(MAPPED_ROLES)}.")
            if unknown
            else None
        )
    if source.columns and source.connector not in GENERIC:
        return "columns", f"{name} knows its own columns", "Remove 'columns', or use a generic connector."
    for option, shapes in _OPTIONS_OF_SHAPES.items():
        if getattr(source, option) != Source.model_fields[option].default and connector.shape not in shapes:
            return option, f"{option!r} has no effect on {name}", "Remove it."
    if "rated_at_f" in source.model_fields_set and not source.temperature_curve:
        return "rated_at_f", "'rated_at_f' has no effect without a curve", "Set temperature_curve."
    known = column_names(connector.shape)
    for ours, theirs in source.columns.items():
        if ours not in known:
            fix = f'Ours goes on the left: {theirs} = "{ours}".' if theirs in known else suggest_known_word(ours, known)
            return "columns", f"{name} has no column {ours!r}", fix
    for column, words in source.values.items():
        if column not in WORD_COLUMNS[connector.shape]:
            return "values", f"{name} has no column of words named {column!r}", "Remove or correct it."
        for word in map(str, words.values()):
            if fold_name(word) not in WORDS[column]:
                return "values", f"{word!r} is not a word for {column}", suggest_known_word(word, list(WORDS[column]))
    return None
