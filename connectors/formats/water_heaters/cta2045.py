"""Water heaters with a CTA-2045 port, from the commodity logs that Portland State University's logger writes.

A record holds a local time, some commodities, a clamp meter's W and the operating state. Each commodity is three
fields: a code, a cumulative Wh and a rate in W. The rate of electricity consumed is integrated, since Rheem's
cumulative Wh moves only after 15 minutes of running. The clamp meter is not read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, identify_container
from quarterhour.connectors.tables.sheet import Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

HOLD_SECONDS = "300"  # a rate holds for this long, or until the next record if that comes sooner
MOST_TITLE_LINES = 10
FIELDS_PER_COMMODITY = 3
ELECTRICITY_CONSUMED_CODE = 0
COMMODITY_CODE_MASK = 0x7F  # the code's top bit only tells a measured value from an estimate

_TIME = re.compile(r"((?:Mon|Tue|Wed|Thu|Fri|Sat|Sun) [A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d \d{4})")
_START_OF_RECORD = re.compile(rf'^"?{_TIME.pattern}(["\s]*[,;\t]["\s]*\d+){{3}}', re.MULTILINE)
# The logger can start a record before it has ended the last record, whose operating state then stands alone on a line.
_LONE_STATE_OR_BLANK = re.compile(r'[\s,;"]*\d*[\s,;"]*')


class Cta2045(Connector):
    shape = Shape.ENERGY
    device_type = DeviceType.HPWH

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return _START_OF_RECORD.search(sample.text) is not None and "device_id" not in sample.text

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if not self.detect(identify_container(file)):
            raise UnreadableFile("this is not a CTA-2045 commodity log", "Check the source's 'files' and 'connector'.")
        lines_before = 0
        for block in file.blocks():
            lines = dict(enumerate(block.decode().removesuffix("\n").split("\n"), start=lines_before + 1))
            lines_before += len(lines)
            yield _read_lines(lines, self.source.device_id or file.stem)


def _read_lines(lines: dict[int, str], device_id: str) -> Sheet:
    """Read some lines of a log, which are keyed by their numbers. A line can hold more than one record."""
    rows: list[Row] = []
    row_lines, rejected, skipped = [], [], 0
    for number, line in lines.items():
        _, *times_and_fields = _TIME.split(line)
        if not times_and_fields:
            is_title = number <= MOST_TITLE_LINES and not rows and not re.search(r"\d:\d\d:\d", line)
            if is_title or _LONE_STATE_OR_BLANK.fullmatch(line):
                skipped += 1
            else:
                rejected.append(Rejection(number, "the line does not begin with a time", line))
        for time, fields_text in zip(times_and_fields[::2], times_and_fields[1::2], strict=True):
            if (watts := _consumption_watts(fields_text)) is None:
                rejected.append(Rejection(number, "the record is cut short, or has no commodity code 0", line))
            else:
                rows.append({"device_id": device_id, "timestamp": time, "w": watts, "interval_seconds": HOLD_SECONDS})
                row_lines.append(number)
    sheet = Sheet.from_rows(rows, row_lines, lines.__getitem__)
    sheet.rejected, sheet.skipped = rejected, skipped
    return sheet


def _consumption_watts(fields_text: str) -> str | None:
    """The rate of electricity consumed, from the text after a record's time. None if the record has no such rate.

    A commodity counts only if another field follows it, since the record's last field may have been cut short.
    """
    delimiter = r"[;\t]" if re.search(r"[;\t]", fields_text) else ","
    fields = [field.strip(' "') for field in re.split(delimiter, fields_text)[1:]]
    watts = None
    for first in range(0, len(fields) - FIELDS_PER_COMMODITY, FIELDS_PER_COMMODITY):
        code, _, rate = fields[first : first + FIELDS_PER_COMMODITY]
        if re.fullmatch("[0-9]{1,3}", code) and int(code) & COMMODITY_CODE_MASK == ELECTRICITY_CONSUMED_CODE:
            watts = rate
    return watts
