"""Call `conversion.convert` on a few records, with no files, no connector and no command."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from quarterhour.conversion.convert import ConversionContext, Converted, convert
from quarterhour.conversion.devices.roster import Roster
from quarterhour.conversion.output import to_table
from quarterhour.conversion.repeats import Outcome
from quarterhour.schemas.clock import DAY, EARLIEST_TIME, MINUTE, Window, to_datetime
from quarterhour.schemas.enrollment import ENROLLMENT, Reference
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import JOURNAL_RANK, LABEL_COLUMNS, RECORD_KEYS
from quarterhour.schemas.vocabulary import Action, Flag, Mode, Switch
from quarterhour.schemas.weather import Weather
from tests.helpers import ZONE

ALL_TIME = Window(EARLIEST_TIME, EARLIEST_TIME + 20_000 * DAY)
_WORDS = {"power": Switch, "online": Switch, "mode": Mode, "action": Action}


def at(time):
    """Milliseconds since 1970 for a local time such as "2021-01-12 06:00". A bare "14:00" is on 2021-08-12."""
    if not isinstance(time, str):
        return time
    local = datetime.fromisoformat(time if "-" in time else f"2021-08-12 {time}")
    return round(local.replace(tzinfo=ZoneInfo(ZONE)).timestamp() * 1000)


def row(time, minutes=15, device="a", flags=0, **values):
    """A record of runtime or energy that lasts `minutes`. The values have the names in `schemas/records.py`."""
    numbers = {name: _WORDS[name][v.upper()] if name in _WORDS and v else v for name, v in values.items()}
    return {"device_id": device, "start": at(time), "duration": round(minutes * MINUTE), "flags": flags} | numbers


def reading(time, cumulative_kwh, **others):
    return row(time, minutes=0, cumulative_kwh=cumulative_kwh, **others)


def state(time, power=None, **others):
    return row(time, minutes=0, power=power, **others)


def records_of(*files, first_id=0):
    """The table that a connector would give for these files. Each file is a list of records."""
    records = [record | {"file": number} for number, file in enumerate(files, first_id) for record in file]
    columns = {key.name: pa.array([record[key.name] for record in records], key.type) for key in RECORD_KEYS}
    for name in dict.fromkeys(name for record in records for name in record if name not in columns):
        values = [record.get(name) for record in records]
        if name in LABEL_COLUMNS:
            columns[name] = pa.array(values, pa.string()).dictionary_encode()
        else:
            columns[name] = np.array(values, np.float32 if name.endswith("_f") or name in _WORDS else np.float64)
    return pa.table(columns)


def context_for(sources, ranks, horizons, outages=None, enrollment=(), models=(), weather=None, **sections):
    """`enrollment` is a list of rows, sorted by device. `sections` are parts of the program file."""
    program = Program.model_validate({"name": "p", "timezone": ZONE, "sources": sources, **sections})
    reference = Reference(pa.Table.from_pylist(list(enrollment), ENROLLMENT), models, weather=weather or Weather())
    return ConversionContext(program, Roster(program, reference), np.array(ranks), horizons, outages or {})


@dataclass
class Result:
    """One source's conversion. Any column of the published table is an attribute, as a list."""

    converted: Converted

    @cached_property
    def table(self):
        return to_table(self.converted.devices, self.converted.quarters).cast(INTERVALS)

    def __getattr__(self, column):
        if column not in INTERVALS.names:
            raise AttributeError(column)
        return self.table[column].to_pylist()

    @property
    def times(self):
        """The local time at which each interval starts."""
        return [f"{to_datetime(start, ZONE):%H:%M}" for start in self.converted.quarters.start.tolist()]

    @property
    def outcomes(self):
        """What became of each record, by device, start, file and place in the file."""
        return [Outcome(outcome).name.lower() for outcome in self.converted.outcome]

    def has(self, flag: Flag):
        """For each interval, whether it has the flag. This also sees the flags that are not published."""
        return [bool(flags & flag) for flags in self.converted.quarters.flags.tolist()]


def convert_files(connector, *files, messages=(), window=ALL_TIME, horizon=None, outages=(), program=None, **settings):
    """Convert one source. Later `files` win, and `messages` came over MQTT in their order, after every file.

    `settings` are the source's, and `program` holds further arguments of `context_for`.
    """
    records = records_of(*files, messages)
    horizon = at(horizon) if horizon else max(records["start"].to_pylist())
    context = context_for(
        [{"name": "a", "connector": connector, **settings}],
        ranks=[*range(len(files)), JOURNAL_RANK],
        horizons={"a": horizon},
        outages={"a": list(map(at, outages))},
        **(program or {}),
    )
    (converted,) = convert({"a": records}, window, context)
    return Result(converted)
