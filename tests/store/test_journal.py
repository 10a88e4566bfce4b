"""The stream's two databases: the journal of received messages, and the outbox."""

from contextlib import closing

import pytest

from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    store.journal.mkdir()
    store.work.mkdir(parents=True)
    return store


@pytest.fixture
def journal(store):
    """Six messages of ten bytes, from the sources a and b in turn."""
    with closing(Journal(store)) as journal:
        journal.append([(source, "topic", 0, b"0123456789", 10) for source in "ababab"])
        yield journal


def test_messages_are_read_in_order_whether_sealed_or_not(store, journal):
    before = journal.read(0, 6)
    journal.seal(through=4)
    assert journal.last_sealed_sequence == 4
    assert sorted(path.parent.name for path in store.journal.glob("*/000000000001.parquet")) == ["a", "b"]
    assert journal.read(0, 6) == before
    assert [message.sequence for message in journal.read(1, 5)] == [2, 3, 4, 5]
    assert journal.read(2, 2) == []


def test_a_batch_ends_with_its_seal_or_is_halved_until_it_fits(journal, monkeypatch):
    journal.seal(through=2)
    monkeypatch.setattr("quarterhour.store.journal.SEAL_BYTES", 25)
    assert journal.batch_end(0, 6) == 2
    assert journal.batch_end(2, 6) == 4


def test_the_outbox_keeps_the_published_rows_of_the_blocks_saved_last(store, monkeypatch):
    monkeypatch.setattr("quarterhour.store.outbox.MOST_REMEMBERED_BLOCKS", 2)
    with closing(Outbox(store)) as outbox:
        for block, rows in [(1, b"first"), (2, b"second"), (1, b"restated"), (3, b"third")]:
            outbox.add_block(block, rows, [("topic", rows)])
        assert [outbox.published_rows(block) for block in (1, 2, 3)] == [b"restated", None, b"third"]
        outbox.remove([1, 2])
        assert outbox.waiting(0, 1) == [(3, "topic", b"restated")]
