"""Judge the stored days again, save every table that is judged, and write the project around those tables."""

from __future__ import annotations

import tempfile
from pathlib import Path

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.expectations.gx_project import CHECKPOINT, DATA_DOCS_PAGE, TABLES_FOLDER, write_project
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.suites.judge_again import judge_again
from quarterhour.pipelines.suites.table_files import TableFiles
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.selection import Selection
from quarterhour.store.disk import remove
from quarterhour.store.layout import Store

_LIST_OF_FILES = ".quarterhour-files"  # tells a folder that this command wrote from one that has other people's work
_DRAFT_PREFIX = ".quarterhour-draft-"
_WRITTEN_BY_GX = ("gx/uncommitted/validations/", "gx/uncommitted/data_docs/")  # when the checkpoint is run again
_README = f"""This is a Great Expectations project. It repeats the checks of a Quarterhour backfill on the tables in
the folder {TABLES_FOLDER}. To run it, install great-expectations, and start Python in this folder:

    import great_expectations as gx
    result = gx.get_context(mode="file", project_root_dir=".").checkpoints.get("{CHECKPOINT}").run()

The results of the first run are in {DATA_DOCS_PAGE.as_posix()}.
"""


def write_suites(program: Program, folder: Path, days: Selection) -> Path:
    """Write the project into `folder`, and return the path of the first page of its Data Docs.

    `days` limits the tables of single days. The project is built in a draft folder, and appears only once it is whole.
    """
    _refuse_other_files(folder)
    validate_sources(program)
    store, reference = Store.open(program), read_reference(program, lambda _: None)
    folder.mkdir(parents=True, exist_ok=True)
    for draft_of_killed_run in folder.glob(f"{_DRAFT_PREFIX}*"):
        remove(draft_of_killed_run)
    with tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=folder) as name:
        draft = Path(name)
        tables = TableFiles(draft / TABLES_FOLDER, program)
        with store.lock("state", wait=True):
            judge_again(program, reference, store, days, Validator(on_table=tables.add))
        write_project(draft, tables.suites())
        (draft / "README.txt").write_text(_README, encoding="utf-8")
        (draft / _LIST_OF_FILES).write_text("\n".join([*_files_in(draft), _LIST_OF_FILES]), encoding="utf-8")
        for path in list(draft.iterdir()):
            remove(folder / path.name)
            path.rename(folder / path.name)
    return folder / DATA_DOCS_PAGE


def _refuse_other_files(folder: Path) -> None:
    """Raise `QuarterhourError` if a folder has any file that an earlier run of this command did not write."""
    listing = folder / _LIST_OF_FILES
    own_files = set(listing.read_text(encoding="utf-8").splitlines()) if listing.exists() else set()
    if other := next((name for name in _files_in(folder) if name not in own_files), None):
        cause = f"this folder has files that the command did not write, such as {other}"
        raise QuarterhourError(cause, "Name a new or an empty folder.", folder)


def _files_in(folder: Path) -> list[str]:
    """The relative paths of a folder's files, without drafts and without the results of running the checkpoint."""
    names = (path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*")) if path.is_file())
    return [name for name in names if not name.startswith((*_WRITTEN_BY_GX, _DRAFT_PREFIX))]
