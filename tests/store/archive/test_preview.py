"""`preview_intake` says what `take_in` would do, and writes nothing."""

import shutil

import pytest

from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.intake import preview_intake, take_in
from quarterhour.store.archive.ledger import Ledger

SOURCE = Source(name="a", connector="runtime", files=["inbox/*"])


def inbox_files(folder):
    return [(SOURCE, InputFile(path, path.name)) for path in sorted(folder.glob("inbox/*"))]


def run_intake(folder):
    ledger = Ledger(folder / "archive")
    with ledger.writing():
        take_in(ledger, inbox_files(folder), (), (), pytest.fail)
    return [delivery.name for delivery in ledger.current]


@pytest.mark.parametrize(
    ("name", "text", "archived", "new"),
    [
        ("1.csv", "first", ["1.csv"], []),
        ("1.csv", "other", ["1.csv"], ["1.csv"]),
        ("1.csv", "first and more", [], ["1.csv"]),
        ("2.csv", "first", ["1.csv"], ["2.csv"]),
    ],
    ids=["the same bytes", "overwritten", "an upload that was finished", "another name"],
)
def test_in_a_copied_folder_only_new_content_is_a_new_delivery(name, text, archived, new, tmp_path):
    (tmp_path / "original/inbox").mkdir(parents=True)
    (tmp_path / "original/inbox/1.csv").write_text("first")
    run_intake(tmp_path / "original")
    copy = shutil.copytree(tmp_path / "original", tmp_path / "copy")
    (copy / "inbox" / name).write_text(text)
    archive_before = sorted((copy / "archive").rglob("*"))

    deliveries, new_files = preview_intake(Ledger(copy / "archive"), inbox_files(copy), pytest.fail)

    assert [delivery.name for delivery in deliveries] == archived
    assert [file.label for _, file in new_files] == new
    assert sorted((copy / "archive").rglob("*")) == archive_before
    assert run_intake(copy) == [*archived, *new]
