"""The ledger lists the archive's deliveries in their order of arrival.

Each run that takes in deliveries adds one page: a numbered JSON file with a checksum, which is written atomically. The
fields of the models here are the keys of those files and of `inbox.json`.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.archive.objects import RESTORE_FROM_BACKUP, Objects
from quarterhour.store.disk import (
    OWNER_ONLY_FILE,
    OWNER_ONLY_FOLDER,
    atomic_write,
    digest,
    lock_file,
    make_folder,
    remove,
    sync,
)


class Delivery(BaseModel):
    """One version of one input file."""

    number: int = 0  # the place in the order of arrival, from 1. `Ledger.append` assigns it
    source: str
    name: str  # the file's label: its path as the source's `files` pattern found it
    sha256: str  # names the object that has the file's content
    size: int  # bytes
    arrived_at: datetime
    signature: str = ""  # the size and times that the file, and its companions, had in the inbox
    members: list[str] = []  # for a zip file, the names of the data files in it
    # Companions are other files that this file lists, as a metadata file lists its data files. This has the hash of
    # each companion, by its path from this file's folder.
    companions: dict[str, str] = {}
    # The number of an earlier delivery that was an unfinished upload of this file. This delivery replaces it.
    completes: int | None = None
    # True if the original file is gone, and the object has the records that were read from it.
    holds_records: bool = False

    @property
    def contents(self) -> list[str]:
        """The hashes of all the objects that the delivery needs: its own, then those of its companions."""
        return [self.sha256, *self.companions.values()]


class _Page(BaseModel):
    last_number: int  # the highest delivery number so far. It stays if that delivery is erased, so none is used twice
    deliveries: list[Delivery]
    checksum: str = ""


class IndexedFile(BaseModel):
    """The state that an inbox file was in when it was last hashed."""

    signature: str  # the size and times of the file and of its companions
    companions: list[str] = []  # the paths of the files that it lists, from its folder


class InboxIndex(BaseModel):
    """`inbox.json`: the files that the last run found in the inbox, so that an unchanged file is not opened again."""

    pages: int = 0  # how many pages the ledger had, so that the loss of the last page is noticed
    files: dict[str, dict[str, IndexedFile]] = {}  # by source, and then by the file's label


class Ledger:
    """The ledger of the archive whose folder is `root`. It is empty if that folder does not exist.

    Opening the ledger reads every page, and raises `QuarterhourError` if a page is missing or damaged. The methods
    that change the archive must be called inside `writing`.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.objects = Objects(root)
        self.inbox_index = self._read_inbox_index()
        page_numbers = [int(path.stem) for path in root.glob("ledger/*.json") if path.stem.isdigit()]
        page_count = max([*page_numbers, self.inbox_index.pages if self.inbox_index else 0])
        self._pages = [self._read_page(page_number) for page_number in range(1, page_count + 1)]

    @property
    def deliveries(self) -> list[Delivery]:
        """Every delivery, in the order of arrival."""
        return [delivery for page in self._pages for delivery in page.deliveries]

    @property
    def current(self) -> list[Delivery]:
        """The deliveries to read: all but the unfinished uploads that a later delivery completes."""
        completed_numbers = {delivery.completes for delivery in self.deliveries}
        return [delivery for delivery in self.deliveries if delivery.number not in completed_numbers]

    @property
    def last_number(self) -> int:
        """The highest number that has been given to a delivery, or 0 in a new archive."""
        return self._pages[-1].last_number if self._pages else 0

    @property
    def next_page(self) -> Path:
        """The path that the next page will have."""
        return self._page_path(len(self._pages) + 1)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Create the archive if needed, lock it, and provide an empty scratch folder. Raises `StoreBusy` if locked."""
        if not self.root.exists():
            make_folder(self.root, OWNER_ONLY_FOLDER)
        with lock_file(self.root / ".lock", "command", "this archive"):
            remove(self.objects.work)
            for folder in (self.root / "ledger", self.root / "objects", self.objects.work):
                make_folder(folder, OWNER_ONLY_FOLDER)
            try:
                yield
            finally:
                remove(self.objects.work)

    def append(self, deliveries: Sequence[Delivery]) -> None:
        """Number the deliveries in the order given, and write them as a new page. No deliveries make no page."""
        numbered = [
            delivery.model_copy(update={"number": number})
            for number, delivery in enumerate(deliveries, start=self.last_number + 1)
        ]
        if numbered:
            self._pages.append(_Page(last_number=numbered[-1].number, deliveries=numbered))
            self._write_page(len(self._pages))

    def rewrite(self, replacements: Mapping[tuple[int, str], Sequence[Delivery]]) -> None:
        """Replace or remove deliveries, and then delete every object that no delivery needs.

        `replacements` maps a delivery's number and name to the deliveries that take its place. An empty list removes
        the delivery. The number alone is not enough, as the members of a rewritten zip file share their number.
        """
        for page_number, page in enumerate(self._pages, start=1):
            rewritten = [new for old in page.deliveries for new in replacements.get((old.number, old.name), [old])]
            if rewritten != page.deliveries:
                page.deliveries = rewritten
                self._write_page(page_number)
        needed_paths = {self.objects.path(sha256) for delivery in self.deliveries for sha256 in delivery.contents}
        for path in set(self.root.glob("objects/*.zst")) - needed_paths:
            path.unlink()

    def indexed_file(self, source: str, label: str) -> IndexedFile | None:
        """The state in which the last run found an inbox file, or None if the index does not have the file."""
        return self.inbox_index.files.get(source, {}).get(label) if self.inbox_index else None

    def save_inbox_index(self, files: dict[str, dict[str, IndexedFile]]) -> None:
        """Record the inbox's files, given by source and label. Nothing is written if the index is unchanged."""
        index = InboxIndex(pages=len(self._pages), files=files)
        if index != self.inbox_index:
            self._write_private_file(self._inbox_index_path, index.model_dump_json(exclude_defaults=True))
            self.inbox_index = index

    @property
    def _inbox_index_path(self) -> Path:
        return self.root / "inbox.json"

    def _read_inbox_index(self) -> InboxIndex | None:
        """A missing or damaged index is no error, because the inbox's files can be hashed again."""
        try:
            return InboxIndex.model_validate_json(self._inbox_index_path.read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def _page_path(self, page_number: int) -> Path:
        return self.root / "ledger" / f"{page_number:06}.json"

    def _read_page(self, page_number: int) -> _Page:
        path = self._page_path(page_number)
        try:
            page_json = json.loads(path.read_bytes())
            if page_json["checksum"] == _checksum(page_number, page_json):
                return _Page.model_validate(page_json)
        except FileNotFoundError:
            raise QuarterhourError("this page of the archive's ledger is missing", RESTORE_FROM_BACKUP, path) from None
        except (ValueError, KeyError, TypeError):
            pass  # a page that cannot be parsed gets the same error as a page with a wrong checksum
        raise QuarterhourError("this page of the archive's ledger is damaged", RESTORE_FROM_BACKUP, path)

    def _write_page(self, page_number: int) -> None:
        sync(self.root / "objects")  # the objects must be durable before a page refers to them
        page_json = self._pages[page_number - 1].model_dump(mode="json", exclude_defaults=True)
        page_json["checksum"] = _checksum(page_number, page_json)
        self._write_private_file(self._page_path(page_number), json.dumps(page_json, indent=1))

    def _write_private_file(self, path: Path, text: str) -> None:
        with atomic_write(path, self.objects.work) as temporary:
            temporary.touch(OWNER_ONLY_FILE)
            temporary.write_text(text + "\n", encoding="utf-8")


def _checksum(page_number: int, page_json: Mapping[str, object]) -> str:
    """The checksum covers the page's number too, so a page that was saved under another number counts as damaged."""
    return digest(page_number, page_json["last_number"], page_json["deliveries"])
