"""The ledger of deliveries. Each run that takes some in adds one page, which is whole or absent."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.archive.objects import RESTORE, Objects
from quarterhour.store.disk import digest, lock_file, make_folder, remove, replacing, sync


class Delivery(BaseModel):
    """One version of one file. `number` is its place in the order of arrival."""

    number: int = 0
    source: str
    name: str
    sha256: str
    size: int
    arrived_at: datetime
    signature: str = ""  # of the file in the inbox
    members: list[str] = []  # of a zip archive
    companions: dict[str, str] = {}  # the hashes of the files that it lists, by their paths from its folder
    completes: int | None = None  # the earlier delivery that this one begins with, and so replaces
    holds_records: bool = False  # the file itself is gone, and these are the records that were read from it

    @property
    def contents(self) -> list[str]:
        return [self.sha256, *self.companions.values()]


class _Page(BaseModel):
    last_number: int
    deliveries: list[Delivery]
    checksum: str = ""


class Seen(BaseModel):
    """A file of the inbox, as it was when last hashed."""

    signature: str
    companions: list[str] = []


class Inbox(BaseModel):
    pages: int = 0  # so that the loss of the last one shows
    files: dict[str, dict[str, Seen]] = {}  # by source and name


class Ledger:
    def __init__(self, root: Path) -> None:
        self.root, self.objects = root, Objects(root)
        try:
            self.inbox: Inbox | None = Inbox.model_validate_json((root / "inbox.json").read_bytes())
        except (FileNotFoundError, ValidationError):
            self.inbox = None  # it only saves hashing the files again
        found = [int(path.stem) for path in root.glob("ledger/*.json") if path.stem.isdigit()]
        self._pages = [self._read(n + 1) for n in range(max([*found, self.inbox.pages if self.inbox else 0]))]

    @property
    def deliveries(self) -> list[Delivery]:
        return [delivery for page in self._pages for delivery in page.deliveries]

    @property
    def current(self) -> list[Delivery]:
        """Without those that proved to be the first part of a later one."""
        completed = {delivery.completes for delivery in self.deliveries}
        return [delivery for delivery in self.deliveries if delivery.number not in completed]

    @property
    def last_number(self) -> int:
        return self._pages[-1].last_number if self._pages else 0

    @property
    def next_page(self) -> Path:
        return self._path(len(self._pages) + 1)

    @contextmanager
    def writing(self) -> Iterator[None]:
        if not self.root.exists():
            make_folder(self.root, 0o700)
        with lock_file(self.root / ".lock", "command", "this archive"):
            remove(self.objects.work)
            for folder in (self.root / "ledger", self.root / "objects", self.objects.work):
                make_folder(folder, 0o700)
            try:
                yield
            finally:
                remove(self.objects.work)

    def append(self, deliveries: Sequence[Delivery]) -> None:
        numbered = [one.model_copy(update={"number": self.last_number + n + 1}) for n, one in enumerate(deliveries)]
        if numbered:
            self._pages.append(_Page(last_number=numbered[-1].number, deliveries=numbered))
            self._write(len(self._pages))

    def rewrite(self, replacements: Mapping[tuple[int, str], Sequence[Delivery]]) -> None:
        """Put others, or none, in the place of the deliveries with these numbers and names, and delete their files."""
        for number, page in enumerate(self._pages, start=1):
            kept = [new for old in page.deliveries for new in replacements.get((old.number, old.name), [old])]
            if kept != page.deliveries:
                page.deliveries = kept
                self._write(number)
        wanted = {self.objects.path(sha256) for delivery in self.deliveries for sha256 in delivery.contents}
        for path in set(self.root.glob("objects/*.zst")) - wanted:
            path.unlink()

    def remember(self, files: dict[str, dict[str, Seen]]) -> None:
        if (inbox := Inbox(pages=len(self._pages), files=files)) != self.inbox:
            self._save(self.root / "inbox.json", inbox.model_dump_json(exclude_defaults=True))
            self.inbox = inbox

    def _path(self, number: int) -> Path:
        return self.root / "ledger" / f"{number:06}.json"

    def _read(self, number: int) -> _Page:
        try:
            written = json.loads(self._path(number).read_bytes())
            if written["checksum"] == digest(number, written["last_number"], written["deliveries"]):
                return _Page.model_validate(written)
        except FileNotFoundError:
            raise QuarterhourError(
                "this page of the archive's ledger is missing", RESTORE, self._path(number)
            ) from None
        except (ValueError, KeyError, TypeError):
            pass
        raise QuarterhourError("this page of the archive's ledger is damaged", RESTORE, self._path(number))

    def _write(self, number: int) -> None:
        sync(self.root / "objects")
        page = self._pages[number - 1].model_dump(mode="json", exclude_defaults=True)
        page["checksum"] = digest(number, page["last_number"], page["deliveries"])
        self._save(self._path(number), json.dumps(page, indent=1))

    def _save(self, path: Path, text: str) -> None:
        with replacing(path, self.objects.work) as temporary:
            temporary.touch(0o600)
            temporary.write_text(text + "\n", encoding="utf-8")
