"""Australia's NEM12: a 200 record names a meter's channel, a 300 is one day of it, and a 400 qualifies that day."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, identify
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, Rejection, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

MARKET_TIME = "+10:00"  # all year, in every state
_KWH = {"KWH": 1.0, "WH": 0.001, "MWH": 1000.0}
_SIGNS = {"E": 1, "B": -1}  # by the suffix's first letter. The others are reactive energy, voltage and the like


class _Channel(NamedTuple):
    meter: str
    suffix: str
    kwh: float  # signed, for one unit; 0 for a channel that is not read
    minutes: int


class _Day(NamedTuple):
    line: int
    channel: _Channel
    values: list[float | None]
    qualities: list[str]


class Nem12(Connector):
    shape = Shape.ENERGY
    device_type = DeviceType.METER
    manufacturer = "Utility meter"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        text = sample.text.replace('"', "")
        return (
            re.search(r"(?mi)^100[,;\t]NEM1[23]\b|^200[,;\t].*[,;\t][km]?wh[,;\t]\d+.*\n+300[,;\t]20\d{6}", text)
            is not None
        )

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if not self.detect(sample := identify(file)):
            raise UnreadableFile("this is not a NEM12 file", "Check the source's 'files' and 'connector'.")
        if re.search("(?i)NEM13", sample.text[:200]):
            raise UnreadableFile(
                "this is NEM13, which has a reading every month or quarter", "Ask for NEM12 interval data."
            )
        lines, days, rejected = file.lines(), dict[tuple[str, str, str], _Day](), list[Rejection]()
        channel, latest = None, None
        for number, line in enumerate(lines, start=1):
            kind, *fields = (cell.strip('" ') for cell in re.split(r"[,;\t]", line))
            try:
                if kind == "200":
                    channel = latest = None
                    channel = _channel(fields)
                elif kind == "300" and (not channel or channel.kwh):
                    latest = None
                    latest = _day(number, channel, fields)
                    days[latest.channel.meter, fields[0], latest.channel.suffix] = latest  # a later one revises it
                elif kind == "400" and latest:
                    first, last = int(fields[0]) - 1, min(int(fields[1]), len(latest.values))
                    latest.qualities[max(0, first) : last] = [fields[2][:1]] * (last - max(0, first))
                elif kind not in ("100", "300", "400", "500", "900", "") and days:
                    raise ValueError
            except (ValueError, IndexError):
                rejected.append(
                    Rejection(number, f"the {kind[:3]} record is damaged or cut short", line[:MAX_RAW_CHARACTERS])
                )
        rows, row_lines = [], []
        for (meter, day), channels in groupby(sorted(days.items()), lambda item: item[0][:2]):
            for row, source_line in _net([one for _, one in channels]):
                minute = row.pop("minute")
                time = f"{day[:4]}-{day[4:6]}-{day[6:]}T{minute // 60:02}:{minute % 60:02}:00{MARKET_TIME}"
                rows.append(row | {"device_id": meter, "timestamp": time})
                row_lines.append(source_line)
        sheet = Sheet.from_rows(rows, row_lines, lambda line: lines[line - 1])
        sheet.rejected, sheet.skipped = rejected, len(lines) - len(rejected) - len(set(row_lines))
        if not any(line.startswith(("900", '"900')) for line in lines[-3:]):
            sheet.notes.append("there is no closing 900 record, so the file may be cut short, and lack a channel")
        yield sheet


def _channel(fields: Sequence[str]) -> _Channel:
    meter, suffix, minutes = fields[0], fields[3], int(fields[7])
    if not meter or minutes not in (1, 5, 10, 15, 30, 60):
        raise ValueError
    return _Channel(meter, suffix, _SIGNS.get(suffix[:1].upper(), 0) * _KWH.get(fields[6].upper(), 0), minutes)


def _day(line: int, channel: _Channel | None, fields: Sequence[str]) -> _Day:
    if (
        not channel
        or not re.fullmatch(r"\d{8}", fields[0])
        or not fields[1 + (size := 1440 // channel.minutes)][:1].isalpha()
    ):
        raise ValueError
    values = [float(cell) * channel.kwh if cell else None for cell in fields[1 : 1 + size]]
    return _Day(line, channel, values, [fields[1 + size][0]] * size)


def _net(channels: Sequence[_Day]) -> Iterator[tuple[dict[str, Any], int]]:
    """General use, controlled loads and exports add up. An interval that one of them lacks is unknown."""
    minutes = math.gcd(*(one.channel.minutes for one in channels))
    for minute in range(0, 1440, minutes):
        parts = [
            (one.values[n], one.qualities[n], one.channel.minutes)
            for one in channels
            for n in [minute // one.channel.minutes]
        ]
        is_known = all(value is not None and quality != "N" for value, quality, _ in parts)
        kwh = round(sum((value or 0) * minutes / length for value, _, length in parts), 9) if is_known else None
        is_estimated = any(quality in ("E", "F", "S") for _, quality, _ in parts)
        yield (
            {"minute": minute, "kwh": kwh, "interval_seconds": 60 * minutes, "estimated": is_estimated},
            channels[0].line,
        )
