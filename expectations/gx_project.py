"""Write a Great Expectations file project that judges saved tables, and that runs without Quarterhour."""

from __future__ import annotations

import html
import json
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from quarterhour.expectations import gx

if TYPE_CHECKING:
    from great_expectations import ExpectationSuite, ValidationDefinition
    from great_expectations.data_context import FileDataContext
    from great_expectations.datasource.fluent import PandasFilesystemDatasource

CHECKPOINT = "gate"
TABLES_FOLDER = "tables"
DATA_DOCS_PAGE = Path("gx/uncommitted/data_docs/local_site/index.html")
_RESULTS_FOLDER = Path("gx/uncommitted/validations")
_RESULT_FORMAT = {"result_format": "COMPLETE", "unexpected_index_column_names": ["day", "manufacturer", "device_id"]}


@dataclass(frozen=True)
class SuiteWithTables:
    """A suite, and the CSV files that it judges one at a time."""

    suite: ExpectationSuite
    files: Sequence[str]  # their names in `TABLES_FOLDER`
    text_columns: Sequence[str]  # these must not be read as numbers, as the id 007 would be
    timestamp_columns: Sequence[str] = ()  # these must not be left as text


def write_project(folder: Path, suites: Sequence[SuiteWithTables]) -> None:
    """Add the suites and the checkpoint to a folder that has the tables, and run the checkpoint for the Data Docs."""
    with _file_context(folder) as context:
        import great_expectations

        tables = context.data_sources.add_pandas_filesystem(TABLES_FOLDER, base_directory=Path(TABLES_FOLDER))
        definitions = [definition for suite in suites for definition in _add_validations(context, tables, suite)]
        checkpoint = great_expectations.Checkpoint(
            name=CHECKPOINT, validation_definitions=definitions, result_format=_RESULT_FORMAT
        )
        context.checkpoints.add(checkpoint).run()
        with _results_escaped(_RESULTS_FOLDER):
            context.build_data_docs()


def _add_validations(
    context: FileDataContext, tables: PandasFilesystemDatasource, judged: SuiteWithTables
) -> Iterator[ValidationDefinition]:
    """Save a suite in the project, with a validation for each of its files."""
    import great_expectations

    suite = context.suites.add(judged.suite)
    for file in judged.files:
        # Each file is an asset of its own, because a checkpoint keeps only one result for a suite and an asset.
        name = suite.name if len(judged.files) == 1 else Path(file).stem
        asset = tables.add_csv_asset(
            name,
            glob_directive=file,
            dtype=dict.fromkeys(judged.text_columns, "str"),
            parse_dates=list(judged.timestamp_columns),
            keep_default_na=False,  # a device may be called NA
            na_values="",
        )
        batch = asset.add_batch_definition_path("whole", file)
        definition = great_expectations.ValidationDefinition(name=name, data=batch, suite=suite)
        yield context.validation_definitions.add(definition)


@contextmanager
def _results_escaped(folder: Path) -> Iterator[None]:
    """GX copies failing values into its pages as HTML. So the saved results are escaped while the pages are built."""
    originals = {path: path.read_bytes() for path in folder.rglob("*.json")}
    for path, original in originals.items():
        saved = json.loads(original)
        for outcome in saved["results"]:
            outcome["result"] = _escaped(outcome["result"])
        path.write_text(json.dumps(saved))
    yield
    for path, original in originals.items():
        path.write_bytes(original)


def _escaped(value: object) -> object:
    """A JSON value with all of its text escaped for HTML."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return html.escape(value) if isinstance(value, str) else value


@contextmanager
def _file_context(folder: Path) -> Iterator[FileDataContext]:
    """A new context, with `folder` as the current folder, so that every saved path is relative to it.

    GX has one current context for the whole process, so the gate's own is put back afterwards.
    """
    own_context = gx.load()
    import great_expectations
    from great_expectations.data_context.data_context.context_factory import project_manager
    from great_expectations.data_context.types.base import ProgressBarsConfig

    try:
        with chdir(folder), gx.ignoring_gx_warnings():
            context = great_expectations.get_context(mode="file", project_root_dir=".")
            context.variables.analytics_enabled = False
            context.variables.progress_bars = ProgressBarsConfig(globally=False)
            context.variables.save()
            yield context
    finally:
        project_manager.set_project(own_context)
