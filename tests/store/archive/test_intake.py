"""Which inbox files count as deliveries. These tests call `take_in` directly, on files of a few bytes."""

import errno
import fcntl
import io
import os
import tempfile
import time
import zipfile
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive import intake
from quarterhour.store.archive.ledger import Delivery, Ledger
from quarterhour.store.archive.objects import Objects

# A file of the `epa_thermostat` format, which lists hours.csv as its companion.
METADATA = "thermostat_id,cool_type,utc_offset,interval_data_filename\nE1,central,-0500,hours.csv\n"


class Inbox:
    """One source's inbox, and an archive beside it."""

    def __init__(self, parent, connector="runtime", pattern="*"):
        self.folder, self.archive = parent / "inbox", parent / "archive"
        self.folder.mkdir()
        self.source, self.pattern = Source(name="a", connector=connector, files=[f"inbox/{pattern}"]), pattern
        self.warnings = []
        self._modified = 1_600_000_000

    def write(self, name, text):
        """Each write gets a later modification time, however coarse the file system's clock is."""
        path = self.folder / name
        path.write_text(text)
        self._modified += 1
        os.utime(path, (self._modified, self._modified))
        return path

    def take_in(self, damaged=(), rescued=()):
        """Run the intake as a new process would, and return the names of the new deliveries."""
        files = [(self.source, InputFile(path, path.name)) for path in sorted(self.folder.glob(self.pattern))]
        ledger = Ledger(self.archive)
        with ledger.writing():
            return [delivery.name for delivery in intake.take_in(ledger, files, damaged, rescued, self.warnings.append)]

    def deliver(self, name, text):
        self.write(name, text)
        return self.take_in()

    @property
    def ledger(self):
        return Ledger(self.archive)

    def archived_text(self, content_hash):
        restored = self.archive.with_name("restored")
        Objects(self.archive).restore(content_hash, restored)
        return restored.read_text()

    def current_texts(self):
        """The content of each delivery that a backfill would read, in the order of arrival."""
        return [self.archived_text(delivery.sha256) for delivery in self.ledger.current]


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def inbox(tmp_path):
    return Inbox(tmp_path)


@pytest.fixture
def listing_inbox(tmp_path):
    """An inbox whose one input, metadata.csv, has been taken in with its companion."""
    inbox = Inbox(tmp_path, "epa_thermostat", "metadata.csv")
    inbox.write("hours.csv", "first hours")
    inbox.deliver("metadata.csv", METADATA)
    return inbox


def test_a_delivery_records_its_source_name_hash_size_and_time(inbox):
    assert inbox.deliver("1.csv", "monday") == ["1.csv"]
    (delivery,) = inbox.ledger.deliveries
    assert delivery.source == "a"
    assert delivery.sha256 == sha256(b"monday").hexdigest()
    assert delivery.size == 6
    assert timedelta(0) <= datetime.now(UTC) - delivery.arrived_at < timedelta(minutes=10)


def test_the_files_of_one_run_arrive_in_the_order_that_people_mean(inbox):
    for name in ("10.csv", "9.csv", "x (1).csv", "x.csv"):
        inbox.write(name, name)
    inbox.take_in()
    assert inbox.current_texts() == ["9.csv", "10.csv", "x.csv", "x (1).csv"]


def test_a_file_arrives_after_the_records_rescued_from_its_earlier_version(inbox):
    ledger = inbox.ledger
    with ledger.writing():
        stored = ledger.objects.put(io.BytesIO(b"rescued records"))
    fields = {"sha256": stored.sha256, "size": stored.size, "arrived_at": datetime.now(UTC), "holds_records": True}
    inbox.write("latest.csv", "tuesday")
    inbox.take_in(rescued=[Delivery(source="a", name="latest.csv", **fields)])
    assert inbox.current_texts() == ["rescued records", "tuesday"]


def test_an_unchanged_file_is_not_opened(inbox, monkeypatch):
    inbox.deliver("1.csv", "monday")
    monkeypatch.setattr(Objects, "put", lambda *_: pytest.fail("a file was copied"))
    assert inbox.take_in() == []
    assert inbox.take_in() == []


def test_the_same_bytes_written_again_in_place_are_no_delivery(inbox):
    inbox.deliver("1.csv", "monday")
    assert inbox.deliver("1.csv", "monday") == []


def test_the_same_bytes_sent_again_after_a_purge_are_a_delivery(inbox):
    inbox.deliver("1.csv", "monday")
    (inbox.folder / "1.csv").unlink()
    inbox.take_in()
    assert inbox.deliver("1.csv", "monday") == ["1.csv"]
    assert inbox.current_texts() == ["monday", "monday"]


def test_a_file_that_is_moved_away_and_back_is_no_delivery(inbox, tmp_path):
    inbox.deliver("1.csv", "monday")
    (inbox.folder / "1.csv").rename(tmp_path / "elsewhere")
    assert inbox.deliver("2.csv", "monday, corrected") == ["2.csv"]
    (tmp_path / "elsewhere").rename(inbox.folder / "1.csv")
    assert inbox.take_in() == []
    assert inbox.current_texts() == ["monday", "monday, corrected"]


def test_losing_the_index_of_the_inbox_makes_no_delivery(inbox):
    inbox.deliver("1.csv", "monday")
    (inbox.archive / "inbox.json").unlink()
    assert inbox.deliver("1.csv", "monday") == []


@pytest.mark.parametrize("overwritten", ["friday", "wednesday", "mon"], ids=["as long", "longer", "shorter"])
def test_an_overwritten_file_keeps_its_earlier_delivery(inbox, overwritten):
    inbox.deliver("latest.csv", "monday")
    inbox.deliver("latest.csv", overwritten)
    assert inbox.current_texts() == ["monday", overwritten]


@pytest.mark.parametrize("uploaded", ["", "m", "monda"])
def test_a_completed_upload_replaces_its_beginning(inbox, uploaded):
    inbox.deliver("1.csv", uploaded)
    inbox.deliver("1.csv", "monday")
    assert inbox.current_texts() == ["monday"]


def test_a_file_that_is_open_for_writing_waits_for_the_next_run(inbox):
    inbox.write("2.csv", "tuesday")
    with (inbox.folder / "1.csv").open("w"):
        assert inbox.take_in() == ["2.csv"]
    assert inbox.warnings == ["1.csv is still being written, so it is left for the next run"]
    assert inbox.take_in() == ["1.csv"]


def test_a_file_that_grows_during_the_wait_is_left_for_the_next_run(inbox, monkeypatch):
    inbox.write("1.csv", "mon")
    with monkeypatch.context() as patch:
        patch.setattr(intake, "time", SimpleNamespace(time=time.time, sleep=lambda _: inbox.write("1.csv", "monday")))
        assert inbox.take_in() == []
    assert inbox.warnings == ["1.csv is still being written, so it is left for the next run"]
    inbox.take_in()
    assert inbox.current_texts() == ["monday"]


def test_a_file_that_grows_while_it_is_copied_is_left_for_the_next_run(inbox, monkeypatch):
    inbox.write("1.csv", "mon")
    put = Objects.put

    def put_and_grow(*arguments, **options):
        stored = put(*arguments, **options)
        inbox.write("1.csv", "monday")
        return stored

    monkeypatch.setattr(Objects, "put", put_and_grow)
    assert inbox.take_in() == []
    assert inbox.warnings == ["1.csv is still being written, so it is left for the next run"]


@pytest.mark.parametrize(("age_seconds", "wait_seconds"), [(0.25, 0.75), (5, 0), (-3600, 1)])
def test_a_file_is_copied_once_it_is_a_second_old_and_no_wait_is_longer(inbox, monkeypatch, age_seconds, wait_seconds):
    modified, waits = inbox.write("1.csv", "monday").stat().st_mtime, []
    monkeypatch.setattr(intake, "MIN_FILE_AGE_SECONDS", 1)
    monkeypatch.setattr(intake, "time", SimpleNamespace(time=lambda: modified + age_seconds, sleep=waits.append))
    assert inbox.take_in() == ["1.csv"]
    assert waits == [wait_seconds]


def test_an_upload_that_has_stalled_is_taken_though_it_is_still_open(inbox):
    with inbox.write("1.csv", "mon").open("a"):  # `write` dates the file in 2020
        assert inbox.take_in() == ["1.csv"]


def test_a_file_is_taken_if_it_belongs_to_another_user_so_that_no_lease_is_given(inbox, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(fcntl, "fcntl", refuse)
    (inbox.folder / "1.csv").write_text("monday")
    assert inbox.take_in() == ["1.csv"]


def test_a_file_is_taken_on_a_system_without_leases(inbox, monkeypatch):
    monkeypatch.delattr(fcntl, "F_SETLEASE")
    assert inbox.deliver("1.csv", "monday") == ["1.csv"]


def test_a_file_that_cannot_be_opened_is_left_for_the_next_run(inbox):
    (inbox.folder / "1.csv").symlink_to("nowhere")
    assert inbox.take_in() == []
    assert inbox.warnings == ["1.csv cannot be opened (No such file or directory), so it is left for the next run"]


def test_a_damaged_object_is_repaired_from_the_inbox_without_a_new_delivery(inbox):
    inbox.deliver("1.csv", "monday")
    (delivery,) = inbox.ledger.deliveries
    inbox.ledger.objects.path(delivery.sha256).write_text("damaged")
    assert inbox.take_in(damaged={delivery.sha256}) == []
    assert inbox.current_texts() == ["monday"]


def test_a_zip_file_is_one_delivery_that_names_its_members(inbox):
    with zipfile.ZipFile(inbox.folder / "both.zip", "w") as zipped:
        zipped.writestr("10.csv", "monday")
        zipped.writestr("11.csv", "tuesday")
    inbox.take_in()
    (delivery,) = inbox.ledger.deliveries
    assert delivery.members == ["10.csv", "11.csv"]


def test_a_changed_companion_makes_a_new_delivery_of_the_file_that_lists_it(listing_inbox):
    assert listing_inbox.deliver("hours.csv", "corrected hours") == ["metadata.csv"]
    hours = [listing_inbox.archived_text(delivery.companions["hours.csv"]) for delivery in listing_inbox.ledger.current]
    assert hours == ["first hours", "corrected hours"]


def test_an_unchanged_file_with_an_unchanged_companion_is_not_opened(listing_inbox, monkeypatch):
    monkeypatch.setattr(Objects, "put", lambda *_: pytest.fail("a file was copied"))
    assert listing_inbox.take_in() == []


def test_a_purged_companion_is_no_change(listing_inbox):
    (listing_inbox.folder / "hours.csv").unlink()
    assert listing_inbox.take_in() == []


# Each night gives some files a new text, or removes them with None. No text begins with another.
@given(st.lists(st.dictionaries(st.sampled_from("xyz"), st.sampled_from([None, "a", "b", "cc"])), max_size=5))
def test_the_ledger_has_every_change_of_the_inbox_once_and_in_order(nights):
    with tempfile.TemporaryDirectory() as folder:
        inbox, texts, expected = Inbox(Path(folder)), {}, []
        for night in nights:
            for name, text in sorted(night.items()):
                if text is None:
                    (inbox.folder / name).unlink(missing_ok=True)
                else:
                    inbox.write(name, text)
                    if text != texts.get(name):
                        expected.append(text)
                texts[name] = text
            inbox.take_in()
        assert inbox.current_texts() == expected
