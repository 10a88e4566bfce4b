"""The ledger's pages: numbering, damage, rewriting and the lock."""

import io
import json
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

import pytest

from quarterhour.schemas.errors import QuarterhourError, StoreBusy
from quarterhour.store.archive.ledger import Delivery, Ledger


def store_delivery(ledger, name, content=None, **fields):
    """A delivery whose object is in the archive. Its content is its name, unless another is given."""
    stored = ledger.objects.put(io.BytesIO(content or name.encode()))
    arrived_at = datetime(2021, 8, 11, tzinfo=UTC)
    return Delivery(source="a", name=name, sha256=stored.sha256, size=stored.size, arrived_at=arrived_at, **fields)


def numbered_names(root):
    return [(delivery.number, delivery.name) for delivery in Ledger(root).deliveries]


@pytest.fixture
def root(tmp_path):
    """An archive with a/1.csv and a/2.csv on its first page, and a/3.csv on its second."""
    ledger = Ledger(tmp_path / "archive")
    with ledger.writing():
        ledger.append([store_delivery(ledger, "a/1.csv"), store_delivery(ledger, "a/2.csv")])
        ledger.append([])
        ledger.append([store_delivery(ledger, "a/3.csv")])
        ledger.save_inbox_index({})
    return ledger.root


def test_an_archive_that_does_not_exist_is_empty_and_is_not_created_by_reading(tmp_path):
    ledger = Ledger(tmp_path / "archive")
    assert ledger.deliveries == []
    assert ledger.last_number == 0
    assert ledger.next_page == tmp_path / "archive/ledger/000001.json"
    assert not ledger.root.exists()


def test_deliveries_are_numbered_across_pages_and_no_page_is_empty(root):
    assert numbered_names(root) == [(1, "a/1.csv"), (2, "a/2.csv"), (3, "a/3.csv")]
    assert sorted(path.name for path in (root / "ledger").iterdir()) == ["000001.json", "000002.json"]


def test_only_its_owner_can_read_the_archive(root):
    paths = [root, *(path for path in root.rglob("*") if path.name != ".lock")]
    assert {path.stat().st_mode & 0o077 for path in paths} == {0}


@pytest.mark.parametrize("page", ["000001.json", "000002.json"])
@pytest.mark.parametrize(
    ("harm", "state"),
    [
        pytest.param(Path.unlink, "missing", id="deleted"),
        pytest.param(lambda path: path.write_text(path.read_text().replace("a/", "b/")), "damaged", id="edited"),
        pytest.param(lambda path: path.write_text(path.read_text()[:-9]), "damaged", id="cut short"),
    ],
)
def test_a_missing_or_damaged_page_is_refused_by_name(root, page, harm, state):
    path = root / "ledger" / page
    harm(path)
    with pytest.raises(QuarterhourError) as refusal:
        Ledger(root)
    assert str(refusal.value) == f"{path}: this page of the archive's ledger is {state}. Restore it from a backup."


def test_a_page_is_read_in_the_form_that_released_archives_have(tmp_path):
    """The checksum is the start of a SHA-256 of the page's number, its last number and its deliveries."""
    delivery = {"number": 7, "source": "a", "name": "a/1.csv", "sha256": "ab", "size": 1, "arrived_at": "2021-08-11"}
    checksum = sha256(f"(1, 9, [{delivery}])".encode()).hexdigest()[:20]
    (tmp_path / "ledger").mkdir()
    page = {"last_number": 9, "deliveries": [delivery], "checksum": checksum}
    (tmp_path / "ledger/000001.json").write_text(json.dumps(page))
    assert numbered_names(tmp_path) == [(7, "a/1.csv")]
    assert Ledger(tmp_path).last_number == 9


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text("{")], ids=["deleted", "damaged"])
def test_the_ledger_is_read_without_the_index_of_the_inbox(root, harm):
    harm(root / "inbox.json")
    assert len(numbered_names(root)) == 3


def test_rewriting_replaces_and_removes_deliveries_and_deletes_their_objects(root):
    ledger = Ledger(root)
    with ledger.writing():
        remainder = store_delivery(ledger, "a/1.csv", b"what remains", number=1)
        ledger.rewrite({(1, "a/1.csv"): [remainder], (3, "a/3.csv"): []})
    first, second = Ledger(root).deliveries
    assert first == remainder
    assert second.name == "a/2.csv"
    assert {path.stem for path in (root / "objects").iterdir()} == {first.sha256, second.sha256}


def test_the_number_of_a_removed_delivery_is_not_used_again(root):
    ledger = Ledger(root)
    with ledger.writing():
        ledger.rewrite({(3, "a/3.csv"): []})
        ledger.append([store_delivery(ledger, "a/4.csv")])
    assert numbered_names(root) == [(1, "a/1.csv"), (2, "a/2.csv"), (4, "a/4.csv")]


def test_a_second_writer_is_refused(root):
    with Ledger(root).writing(), pytest.raises(StoreBusy, match="this archive"), Ledger(root).writing():
        pytest.fail("both writers got the lock")


def test_scratch_files_are_deleted_before_and_after_writing(root):
    ledger = Ledger(root)
    ledger.objects.work.mkdir()
    (ledger.objects.work / "left by a killed run").touch()
    with ledger.writing():
        assert list(ledger.objects.work.iterdir()) == []
        (ledger.objects.work / "raw.csv").touch()
    assert not ledger.objects.work.exists()
