"""Australia's NEM12 format for interval meter data.

Each line is a record, and begins with the record's type. A 200 record names one channel of a meter, each 300 record
after it holds one day of that channel, and a 400 record gives the quality of some of that day's intervals. A file opens
with a 100 record and closes with a 900 record.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, identify_container
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

MARKET_UTC_OFFSET = "+10:00"  # all year, in every state
MINUTES_PER_DAY = 1440
INTERVAL_MINUTES = (1, 5, 10, 15, 30, 60)
CHARACTERS_SEARCHED_FOR_THE_VERSION = 200  # at the top of the file
LINES_SEARCHED_FOR_THE_END = 3  # at the bottom of the file
DECIMALS_KEPT = 9  # drops the floating-point error of scaling and adding

_KWH_PER_UNIT = {"KWH": 1.0, "WH": 0.001, "MWH": 1000.0}
# By the first letter of a channel's suffix: E is import and B is export. Others are reactive energy, voltage and so on.
_SIGN_OF_SUFFIX = {"E": 1, "B": -1}
_NO_DATA_QUALITY = "N"
_ESTIMATED_QUALITIES = ("E", "F", "S")  # estimated, final substitute and substitute
_RECORDS_WITHOUT_READINGS = ("100", "500", "900", "")
_OPENING_RECORD = r"^100[,;\t]NEM1[23]\b"
_CHANNEL_AND_ITS_FIRST_DAY = r"^200[,;\t].*[,;\t][km]?wh[,;\t]\d+.*\n+300[,;\t]20\d{6}"


class _Channel(NamedTuple):
    meter: str
    suffix: str
    kwh_per_unit: float  # negative for an export, and 0 for a channel that is not read
    interval_minutes: int


class _ChannelDay(NamedTuple):
    line: int
    channel: _Channel
    kwh: list[float | None]  # for each interval
    qualities: list[str]  # a letter for each interval


class _DayKey(NamedTuple):
    meter: str
    day: str  # as YYYYMMDD
    suffix: str


class Nem12(Connector):
    """Reads a NEM12 file, and gives each meter's net use over all of its channels."""

    shape = Shape.ENERGY
    device_type = DeviceType.METER
    manufacturer = "Utility meter"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        text = sample.text.replace('"', "")
        return re.search(f"(?mi){_OPENING_RECORD}|{_CHANNEL_AND_ITS_FIRST_DAY}", text) is not None

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if not self.detect(sample := identify_container(file)):
            raise UnreadableFile("this is not a NEM12 file", "Check the source's 'files' and 'connector'.")
        if re.search("(?i)NEM13", sample.text[:CHARACTERS_SEARCHED_FOR_THE_VERSION]):
            cause = "this is NEM13, which has a reading every month or quarter"
            raise UnreadableFile(cause, "Ask for NEM12 interval data.")
        lines, records = file.lines(), _RecordReader()
        for number, line in enumerate(lines, start=1):
            records.read_line(number, line)

        rows: list[Row] = []
        row_lines: list[int] = []
        for (meter, day), keys in groupby(sorted(records.days), lambda key: (key.meter, key.day)):
            channel_days = [records.days[key] for key in keys]
            day_rows = list(_net_rows(meter, day, channel_days))
            rows += day_rows
            row_lines += [channel_days[0].line] * len(day_rows)
        sheet = Sheet.from_rows(rows, row_lines, lambda number: lines[number - 1])
        sheet.rejected = records.rejected
        sheet.skipped = len(lines) - len(records.rejected) - len(set(row_lines))
        if not any(line.startswith(("900", '"900')) for line in lines[-LINES_SEARCHED_FOR_THE_END:]):
            sheet.notes.append("there is no closing 900 record, so the file may be cut short, and lack a channel")
        yield sheet


class _RecordReader:
    """Reads a file's records in order, since each record belongs to the channel or the day above it."""

    def __init__(self) -> None:
        self.days: dict[_DayKey, _ChannelDay] = {}
        self.rejected: list[Rejection] = []
        self._channel: _Channel | None = None
        self._latest_day: _ChannelDay | None = None

    def read_line(self, number: int, line: str) -> None:
        record_type, *fields = (cell.strip('" ') for cell in re.split(r"[,;\t]", line))
        try:
            if record_type == "200":
                self._begin_channel(fields)
            elif record_type == "300":
                self._add_day(number, fields)
            elif record_type == "400":
                self._set_qualities(fields)
            elif record_type not in _RECORDS_WITHOUT_READINGS and self.days:  # a title may stand above the first day
                raise ValueError("the record's type is unknown")
        except (ValueError, IndexError):
            reason = f"the {record_type[:3]} record is damaged or cut short"
            self.rejected.append(Rejection(number, reason, line[:MAX_RAW_CHARACTERS]))

    def _begin_channel(self, fields: Sequence[str]) -> None:
        self._channel = self._latest_day = None  # if this record is damaged, its days must not join the last channel
        meter, suffix, unit, interval_minutes = fields[0], fields[3], fields[6], int(fields[7])
        if not meter or interval_minutes not in INTERVAL_MINUTES:
            raise ValueError("the channel has no meter, or an unknown interval length")
        kwh_per_unit = _SIGN_OF_SUFFIX.get(suffix[:1].upper(), 0) * _KWH_PER_UNIT.get(unit.upper(), 0)
        self._channel = _Channel(meter, suffix, kwh_per_unit, interval_minutes)

    def _add_day(self, line: int, fields: Sequence[str]) -> None:
        """Read a date, a value for each interval, and the day's quality. The last record of a day wins."""
        self._latest_day = None
        if not (channel := self._channel):
            raise ValueError("the day belongs to no channel")
        if not channel.kwh_per_unit:
            return
        interval_count = MINUTES_PER_DAY // channel.interval_minutes
        day, values, quality = fields[0], fields[1 : 1 + interval_count], fields[1 + interval_count][:1]
        if not re.fullmatch(r"\d{8}", day) or not quality.isalpha():
            raise ValueError("the day has no date, or too many values")
        kwh = [float(value) * channel.kwh_per_unit if value else None for value in values]
        self._latest_day = _ChannelDay(line, channel, kwh, [quality] * interval_count)
        self.days[_DayKey(channel.meter, day, channel.suffix)] = self._latest_day

    def _set_qualities(self, fields: Sequence[str]) -> None:
        """Read the first and the last of a range of intervals, which are counted from 1, and the range's quality."""
        if day := self._latest_day:
            first, end = max(0, int(fields[0]) - 1), min(int(fields[1]), len(day.kwh))
            day.qualities[first:end] = [fields[2][:1]] * (end - first)


def _net_rows(meter: str, day: str, channel_days: Sequence[_ChannelDay]) -> Iterator[Row]:
    """Add up a meter's general use, controlled loads and exports on one day.

    The rows are as long as the longest interval that divides every channel's intervals, and a channel's longer
    intervals are spread evenly. A row for which any channel has no data is blank.
    """
    row_minutes = math.gcd(*(channel_day.channel.interval_minutes for channel_day in channel_days))
    for minute in range(0, MINUTES_PER_DAY, row_minutes):
        shares_kwh, qualities = [], []
        for _, channel, kwh, day_qualities in channel_days:
            interval = minute // channel.interval_minutes
            interval_kwh = kwh[interval]
            if interval_kwh is not None:
                shares_kwh.append(interval_kwh * row_minutes / channel.interval_minutes)
            qualities.append(day_qualities[interval])
        is_known = len(shares_kwh) == len(channel_days) and _NO_DATA_QUALITY not in qualities
        yield {
            "device_id": meter,
            "timestamp": f"{day[:4]}-{day[4:6]}-{day[6:]}T{minute // 60:02}:{minute % 60:02}:00{MARKET_UTC_OFFSET}",
            "interval_seconds": 60 * row_minutes,
            "kwh": round(sum(shares_kwh), DECIMALS_KEPT) if is_known else None,
            "estimated": any(quality in _ESTIMATED_QUALITIES for quality in qualities),
        }
