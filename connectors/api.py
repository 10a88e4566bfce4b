"""What another package needs in order to add a connector. `docs/adding-a-connector.md` has an example."""

from quarterhour.connectors.contract import Connector, MessageConnector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample, read_table
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

__all__ = [
    "Connector",
    "DeviceType",
    "InputFile",
    "Layout",
    "Message",
    "MessageConnector",
    "Row",
    "Sample",
    "Shape",
    "Sheet",
    "UnreadableFile",
    "read_table",
]
