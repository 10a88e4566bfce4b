"""Rheem water heaters: EcoNet's energy usage of one day. The reply has no id, date or zone, so the user gives them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from pydantic import AliasPath, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message, read_messages
from quarterhour.connectors.tables.reader import Sample, identify
from quarterhour.connectors.tables.sheet import Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

DAILY_TOTALS = (
    "this is A. O. Smith's energy use, which has only daily totals",
    "Ask for 15-minute or hourly energy, or log the CTA-2045 port.",
)
_DATE_IN_A_NAME = re.compile(r"[-_ .]?(20\d\d)-?([01]\d)-?([0-3]\d)")


class Bucket(BaseModel):
    name: int
    value: float | None = None


class Usage(BaseModel):
    data: list[Bucket] = Field(validation_alias=AliasPath("results", "energy_usage", "data"))
    message: str = Field("", validation_alias=AliasPath("results", "energy_usage", "message"))


class RheemEconet(MessageConnector):
    shape = Shape.ENERGY
    device_type = DeviceType.HPWH
    manufacturer = "Rheem"
    splittable = False

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return '"energy_usage"' in sample.text

    def read(self, file: InputFile) -> Iterator[Sheet]:
        """A name such as `heater-7_2024-07-09.json` gives both the id and the date."""
        if '"graphData"' in (sample := identify(file)).text:
            raise UnreadableFile(*DAILY_TOTALS)
        if not self.detect(sample):
            raise UnreadableFile("this is not EcoNet's energy usage", "Check the source's 'files' and 'connector'.")
        named, notes = _DATE_IN_A_NAME.search(file.stem), list[str]()
        unnamed = replace(
            file,
            path=Path(f"{_DATE_IN_A_NAME.sub('', file.stem).strip('-_ ') or file.path.parent.name}.json"),
            member=None,
        )
        given = {} if '"device_id"' in sample.text else {"device_id": self.sole_device(unnamed, notes)}
        given |= {"date": "-".join(named.groups())} if named and not self.source.day else {}
        for sheet in read_messages(file, lambda message: self.translate(given | message)):
            yield replace(sheet, notes=notes)

    def translate(self, message: Message) -> Iterable[Row]:
        usage = Usage.model_validate(message)
        if "btu" in usage.message.lower():
            raise UnreadableFile("this is a gas water heater's usage, in kBTU", "Remove the file.")
        hours = [bucket.name for bucket in usage.data]
        if len(hours) != 24 or any((later - hour) % 24 != 1 for hour, later in pairwise(hours)) or max(hours) > 24:
            raise UnreadableFile(
                "this reply is not of 24 hours in a row: it may be of days, or of a clock change",
                "Request one day at a time.",
            )
        if not (day := message.get("date") or self.source.day):
            raise UnreadableFile(
                "the reply has no date", "Put it in the file's name, as in heater-7_2024-07-09.json, or give --date."
            )
        # A name is the local hour's end. Names that wrap through midnight are of a UTC day, begun the evening before.
        first_hour = (hours[0] - 1) % 24
        start = datetime.fromisoformat(str(day)) + timedelta(hours=first_hour - 24 * (first_hour > 12))
        device_id = message.get("device_id") or self.source.device_id
        return [
            {
                "device_id": device_id,
                "timestamp": str(start + timedelta(hours=n)),
                "interval_seconds": 3600,
                "kwh": bucket.value,
            }
            for n, bucket in enumerate(usage.data)
        ]
