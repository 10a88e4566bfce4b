"""Storing, restoring and checking the archive's objects."""

import io
from hashlib import sha256
from pathlib import Path

import pytest
import zstandard

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.archive.ledger import Ledger

CONTENT = b"0123456789"


def hash_of(content):
    return sha256(content).hexdigest()


@pytest.fixture
def objects(tmp_path):
    ledger = Ledger(tmp_path / "archive")
    with ledger.writing():
        yield ledger.objects


@pytest.mark.parametrize("content", [b"", CONTENT])
def test_an_object_is_a_private_zstandard_file_named_by_its_hash(objects, tmp_path, content):
    stored = objects.put(io.BytesIO(content))
    assert stored.sha256 == hash_of(content)
    assert stored.size == len(content)
    path = tmp_path / f"archive/objects/{hash_of(content)}.zst"
    assert zstandard.ZstdDecompressor().stream_reader(path.read_bytes()).read() == content
    assert path.stat().st_mode & 0o777 == 0o600
    assert objects.find_damage(stored.sha256) == ""


@pytest.mark.parametrize(
    ("prefix_bytes", "expected"),
    [(0, ""), (1, hash_of(b"0")), (6, hash_of(b"012345")), (10, hash_of(CONTENT)), (11, "")],
)
def test_the_prefix_is_hashed_wherever_it_ends_in_a_chunk(objects, monkeypatch, prefix_bytes, expected):
    monkeypatch.setattr("quarterhour.store.archive.objects._CHUNK_BYTES", 4)
    stored = objects.put(io.BytesIO(CONTENT), prefix_bytes)
    assert stored.prefix_sha256 == expected
    assert stored.sha256 == hash_of(CONTENT)
    assert stored.size == 10


def test_an_object_is_restored_into_new_and_existing_folders(objects, tmp_path):
    stored = objects.put(io.BytesIO(CONTENT))
    for name in ("new/folder/1.csv", "new/folder/2.csv"):
        objects.restore(stored.sha256, tmp_path / name)
        assert (tmp_path / name).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("harm", "state"),
    [
        pytest.param(Path.unlink, "missing", id="deleted"),
        pytest.param(lambda path: path.write_bytes(path.read_bytes()[:-9]), "damaged", id="cut short"),
        pytest.param(lambda path: path.write_bytes(b"not zstandard"), "damaged", id="overwritten"),
        pytest.param(lambda path: path.write_bytes(zstandard.compress(b"other")), "damaged", id="other content"),
    ],
)
def test_a_missing_or_damaged_object_is_named(objects, harm, state):
    stored = objects.put(io.BytesIO(CONTENT))
    path = objects.path(stored.sha256)
    harm(path)
    assert objects.find_damage(stored.sha256) == f"{path} is {state}"


def test_an_object_with_a_changed_byte_is_not_restored(objects, tmp_path):
    stored = objects.put(io.BytesIO(CONTENT))
    path = objects.path(stored.sha256)
    path.write_bytes(path.read_bytes().replace(CONTENT, b"0123456780"))  # so short a text is stored uncompressed
    with pytest.raises(QuarterhourError) as refusal:
        objects.restore(stored.sha256, tmp_path / "1.csv")
    assert str(refusal.value) == f"{path}: this archive file is damaged. Restore it from a backup."
