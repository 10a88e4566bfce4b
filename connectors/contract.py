"""The base classes of connectors. A connector turns one format into the generic columns of a record shape."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar

from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message, read_messages
from quarterhour.connectors.tables.reader import Container, Sample, identify_container
from quarterhour.connectors.tables.sheet import Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape

_DEVICE_ID_FIX = "Set device_id (--device-id) to give another"


class Connector(ABC):
    """Reads the files of one format. A subclass sets `shape` and `device_type`, and writes `detect` and `read`.

    A connector only puts a file's text under the generic column names, which `docs/formats.md` lists. Quarterhour then
    parses the times, numbers, units and words, and rejects the rows that are wrong. For JSON, subclass
    `MessageConnector` instead.

    Attributes:
        shape: What the records measure: runtime, energy or changes of state. It decides which columns are read.
        device_type: The type of a device, unless the enrollment or the source gives another.
        manufacturer: The manufacturer's name, unless the data or the program gives another.
        is_type_certain: Set it to False if the format can carry several types of device, so that `device_type` is only
            a guess. Heating then counts only for a device whose type is stated.
        splittable: Set it to True if each line can be read without the other rows. A large file is then read in
            parallel, and `read` is given an `InputFile` with a `byte_range`, which `read_table` honours.
        source: The settings of the source that is being read: its `[[sources]]` section, or the options of `convert`.
    """

    shape: ClassVar[Shape]
    device_type: ClassVar[DeviceType]
    manufacturer: ClassVar[str | None] = None
    is_type_certain: ClassVar[bool] = True
    splittable: ClassVar[bool] = False

    def __init__(self, source: Source) -> None:
        self.source = source

    @classmethod
    @abstractmethod
    def detect(cls, sample: Sample) -> bool:
        """True if a file that begins with `sample` is in this format.

        It is asked only when the user names no connector, and may be shown a file of any format. The first connector
        that answers True is used, so look for something that only this format has.
        """

    @abstractmethod
    def read(self, file: InputFile) -> Iterator[Sheet]:
        """Yield the rows of `file` as sheets of text under the generic column names, in the file's order.

        Each sheet needs `device_id`, and `timestamp` or else `date` and `time`. The same file may be read more than
        once. Raise `UnreadableFile`, with a cause and a fix, to refuse all of it.
        """

    def sole_device(self, file: InputFile, notes: list[str]) -> str:
        """The device id for a `file` that names no device: the source's `device_id`, or else the file's stem.

        In the second case a warning is added to `notes`, which should be the notes of one of the file's sheets.
        """
        if not self.source.device_id:
            notes.append(f"no device is named, so the file's name is its id. {_DEVICE_ID_FIX}")
        return self.source.device_id or file.stem

    def companions(self, file: InputFile) -> list[InputFile]:
        """The other files that `read` opens for `file`. They are archived with it, and a change to them is noticed."""
        return []


class MessageConnector(Connector):
    """Reads JSON messages, from files or from MQTT. A subclass writes `translate` in place of `read`.

    A file can be one object, an array of objects, or JSON Lines. An MQTT payload can be an object or an array.

    Attributes:
        splittable: True unless a subclass says otherwise, since each line of JSON Lines is read by itself.
        stamps_on_receipt: Set it to True if the MQTT messages carry no time. A message without a top-level `timestamp`
            is then given one before `translate` sees it: the time of receipt, in milliseconds since 1970.
    """

    splittable = True
    stamps_on_receipt: ClassVar[bool] = False

    @abstractmethod
    def translate(self, message: Message) -> Iterable[Row]:
        """Turn one message into rows.

        Only the values that this method reads are kept of a rejected message. To find them, Quarterhour calls it again
        on changed copies of that message, so it should do nothing but return its rows.

        Args:
            message: One decoded JSON object. Its numbers arrive as text, exactly as they were written.

        Returns:
            A dictionary for each record, from generic column names to text, numbers or None. Return no rows for a
            message that holds no telemetry, such as a heartbeat.

        Raises:
            ValueError: To reject the message, with the error's text as the reason. pydantic's `ValidationError` is one.
            UnreadableFile: To refuse the whole file. From MQTT, it rejects only this message.
        """

    def read(self, file: InputFile) -> Iterator[Sheet]:
        """Translate each message of a JSON file. Override it to read another container too, or to change the sheets."""
        if identify_container(file).container is not Container.JSON:
            cause = f"connector {self.source.connector!r} reads JSON, and this is not"
            raise UnreadableFile(cause, "Check the source's 'files' and 'connector'.")
        return read_messages(file, self.translate)
