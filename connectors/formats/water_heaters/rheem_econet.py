"""Rheem water heaters, from EcoNet's reply with one day's hourly energy.

The reply has no id, date or time zone, so the user must give them. A file name such as `heater-7_2024-07-09.json` gives
both the id and the date.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from pydantic import AliasPath, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message, read_messages
from quarterhour.connectors.tables.reader import Sample, identify_container
from quarterhour.connectors.tables.sheet import Row, Sheet
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

ROW_SECONDS = 3600
NOON_HOUR = 12

# The cause and the fix with which a reply from A. O. Smith's cloud is refused. Such a reply has the key "graphData".
AO_SMITH_REFUSAL = (
    "this is A. O. Smith's energy use, which has only daily totals",
    "Ask for 15-minute or hourly energy, or log the CTA-2045 port.",
)
_DATE_IN_A_FILE_NAME = re.compile(r"[-_ .]?(20\d\d)-?([01]\d)-?([0-3]\d)")


class Bucket(BaseModel):
    """The energy of one hour."""

    end_hour: int = Field(alias="name")  # on the local clock
    kwh: float | None = Field(None, alias="value")


class Usage(BaseModel):
    buckets: list[Bucket] = Field(validation_alias=AliasPath("results", "energy_usage", "data"))
    summary: str = Field("", validation_alias=AliasPath("results", "energy_usage", "message"))  # names the unit


class RheemEconet(MessageConnector):
    shape = Shape.ENERGY
    device_type = DeviceType.HPWH
    manufacturer = "Rheem"
    splittable = False

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return '"energy_usage"' in sample.text

    def read(self, file: InputFile) -> Iterator[Sheet]:
        sample = identify_container(file)
        if '"graphData"' in sample.text:
            raise UnreadableFile(*AO_SMITH_REFUSAL)
        if not self.detect(sample):
            raise UnreadableFile("this is not EcoNet's energy usage", "Check the source's 'files' and 'connector'.")
        notes: list[str] = []
        defaults: Message = {}  # for the keys that a saved reply may lack
        if '"device_id"' not in sample.text:
            defaults["device_id"] = self.sole_device(_without_date_in_name(file), notes)
        if not self.source.day and (date_in_name := _DATE_IN_A_FILE_NAME.search(file.stem)):
            defaults["date"] = "-".join(date_in_name.groups())
        for sheet in read_messages(file, lambda message: self.translate(defaults | message)):
            yield replace(sheet, notes=notes)

    def translate(self, message: Message) -> Iterable[Row]:
        usage = Usage.model_validate(message)
        if "btu" in usage.summary.lower():
            raise UnreadableFile("this is a gas water heater's usage, in kBTU", "Remove the file.")
        end_hours = [bucket.end_hour for bucket in usage.buckets]
        if not _are_hours_of_one_day(end_hours):
            cause = "this reply is not of 24 hours in a row: it may be of days, or of a clock change"
            raise UnreadableFile(cause, "Request one day at a time.")
        if not (day := message.get("date") or self.source.day):
            fix = "Put it in the file's name, as in heater-7_2024-07-09.json, or give --date."
            raise UnreadableFile("the reply has no date", fix)
        start = _start_of_first_hour(datetime.fromisoformat(str(day)), end_hours[0])
        return [
            {
                "device_id": message.get("device_id") or self.source.device_id,
                "timestamp": str(start + timedelta(hours=hours_after_start)),
                "interval_seconds": ROW_SECONDS,
                "kwh": bucket.kwh,
            }
            for hours_after_start, bucket in enumerate(usage.buckets)
        ]


def _without_date_in_name(file: InputFile) -> InputFile:
    """The file under a name that is just its heater's id. A file that is named by its date alone takes its folder's."""
    heater = _DATE_IN_A_FILE_NAME.sub("", file.stem).strip("-_ ") or file.path.parent.name
    return replace(file, path=Path(f"{heater}.json"), member=None)


def _are_hours_of_one_day(hours: Sequence[int]) -> bool:
    """True for 24 consecutive hours of the clock, which may pass through midnight."""
    are_consecutive = all((later - earlier) % HOURS_PER_DAY == 1 for earlier, later in pairwise(hours))
    return len(hours) == HOURS_PER_DAY and are_consecutive and max(hours) <= HOURS_PER_DAY


def _start_of_first_hour(midnight: datetime, first_end_hour: int) -> datetime:
    """The local time at which a reply begins.

    A reply may cover a UTC day, which in America begins on the evening before. For example, a reply for 9 July whose
    first hour ends at 21 begins at 20:00 on 8 July.
    """
    start_hour = (first_end_hour - 1) % HOURS_PER_DAY
    if start_hour > NOON_HOUR:
        start_hour -= HOURS_PER_DAY
    return midnight + timedelta(hours=start_hour)
