"""What a connector is: something that turns one format into the generic columns of a record shape."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar

from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message, read_messages
from quarterhour.connectors.tables.reader import Container, Sample, identify
from quarterhour.connectors.tables.sheet import Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape

ID_FIX = "Set device_id (--device-id) to give another"


class Connector(ABC):
    """Reads one source's files. Times, numbers, units, words and rejected rows are dealt with afterwards."""

    shape: ClassVar[Shape]
    device_type: ClassVar[DeviceType]  # unless the enrollment or the source says otherwise
    manufacturer: ClassVar[str | None] = None  # likewise
    is_type_certain: ClassVar[bool] = True  # if not, heating counts only for a device whose type is stated
    splittable: ClassVar[bool] = False  # whether each line of a file can be read without the others

    def __init__(self, source: Source) -> None:
        self.source = source

    @classmethod
    @abstractmethod
    def detect(cls, sample: Sample) -> bool:
        """Whether a file that begins like this is in the connector's format."""

    @abstractmethod
    def read(self, file: InputFile) -> Iterator[Sheet]:
        """The file's rows under the generic column names. Raise `UnreadableFile` to refuse all of it."""

    def sole_device(self, file: InputFile, notes: list[str]) -> str:
        """The id for a file that names no device."""
        if not self.source.device_id:
            notes.append(f"no device is named, so the file's name is its id. {ID_FIX}")
        return self.source.device_id or file.stem

    def companions(self, file: InputFile) -> list[InputFile]:
        """Other files that `read` opens, so that a change to one of them is noticed."""
        return []


class MessageConnector(Connector):
    """A connector for JSON messages, which can come in files or from MQTT."""

    splittable = True
    stamps_on_receipt: ClassVar[bool] = False  # whether MQTT messages carry no time of their own

    @abstractmethod
    def translate(self, message: Message) -> Iterable[Row]:
        """A message's rows; none if it is noise. Numbers arrive as text. Raise `ValueError` to reject it."""

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if identify(file).container is not Container.JSON:
            cause = f"connector {self.source.connector!r} reads JSON, and this is not"
            raise UnreadableFile(cause, "Check the source's 'files' and 'connector'.")
        return read_messages(file, self.translate)
