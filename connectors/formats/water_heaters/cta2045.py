"""Water heaters with a CTA-2045 port: commodity logs as Portland State University's logger writes them.

A record is a local time, some (code, cumulative Wh, rate W) triples, a clamp meter's W and the operating state.
The rate is integrated, since Rheem's counter moves only after 15 minutes of running. The clamp meter is not read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.reader import Sample, identify
from quarterhour.connectors.tables.sheet import Rejection, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

HOLD_SECONDS = "300"  # conversion ends a row early where the next one begins
CONSUMPTION = 0
MOST_TITLE_LINES = 10

_TIME = re.compile(r"((?:Mon|Tue|Wed|Thu|Fri|Sat|Sun) [A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d \d{4})")
_RECORD = re.compile(rf'^"?{_TIME.pattern}(["\s]*[,;\t]["\s]*\d+){{3}}', re.MULTILINE)


class Cta2045(Connector):
    shape = Shape.ENERGY
    device_type = DeviceType.HPWH

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return _RECORD.search(sample.text) is not None and "device_id" not in sample.text

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if not self.detect(identify(file)):
            raise UnreadableFile("this is not a CTA-2045 commodity log", "Check the source's 'files' and 'connector'.")
        lines_before = 0
        for block in file.blocks():
            lines = dict(enumerate(block.decode().removesuffix("\n").split("\n"), start=lines_before + 1))
            lines_before += len(lines)
            yield _to_sheet(lines, self.source.device_id or file.stem)


def _to_sheet(lines: dict[int, str], device_id: str) -> Sheet:
    rows: list[Row] = []
    row_lines, rejected, skipped = [], [], 0
    for number, line in lines.items():
        before, *parts = _TIME.split(line)
        # The logger can start a record before it has ended the last, whose state then stands alone on a line.
        is_title = number <= MOST_TITLE_LINES and not rows and not re.search(r"\d:\d\d:\d", line)
        if not parts and (is_title or re.fullmatch(r'[\s,;"]*\d*[\s,;"]*', before)):
            skipped += 1
        elif not parts:
            rejected.append(Rejection(number, "the line does not begin with a time", line))
        for time, rest in zip(parts[::2], parts[1::2], strict=True):
            fields = [field.strip(' "') for field in re.split(r"[;\t]" if re.search(r"[;\t]", rest) else ",", rest)[1:]]
            # A code's top bit tells measured from estimated.
            triples = range(0, len(fields) - 3, 3)
            rates = {int(fields[i]) & 0x7F: fields[i + 2] for i in triples if re.fullmatch("[0-9]{1,3}", fields[i])}
            if CONSUMPTION in rates:
                rows.append(
                    {
                        "device_id": device_id,
                        "timestamp": time,
                        "w": rates[CONSUMPTION],
                        "interval_seconds": HOLD_SECONDS,
                    }
                )
                row_lines.append(number)
            else:
                rejected.append(Rejection(number, "the record is cut short, or has no commodity code 0", line))
    sheet = Sheet.from_rows(rows, row_lines, lines.__getitem__)
    sheet.rejected, sheet.skipped = rejected, skipped
    return sheet
