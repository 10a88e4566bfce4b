"""Read the weather. A file that cannot be read is left out and reported as a problem, and stops nothing."""

from __future__ import annotations

import csv
from typing import TYPE_CHECKING

import numpy as np

from quarterhour.connectors.records.fields.cells import parse_numbers
from quarterhour.connectors.records.fields.columns import FAHRENHEIT_PER_CELSIUS, FREEZING_F
from quarterhour.connectors.reference.rows import ReferenceRows, Warn
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import Container, identify_container, read_table
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.weather import Series, Weather

if TYPE_CHECKING:  # pandas is slow to import, and a program without weather does not need it here
    import pandas as pd

COLDEST_F, HOTTEST_F = -80, 135  # a number beyond these is a code for a missing value

_PLAIN_LAYOUT = Layout(
    {name: [name] for name in ("timestamp", "station", "outdoor_temp_f", "outdoor_temp_c", "thi")},
    required=[["timestamp"], ["outdoor_temp_f", "outdoor_temp_c"]],
)


def read_weather(program: Program, warn: Warn) -> Weather:
    """Read the program's weather files. Each problem is given to `warn`, and is also listed in the result."""
    if not program.weather:
        return Weather()
    import pandas as pd

    tables, problems = _read_files(program)
    for problem in problems:
        warn(f"weather: {problem}.")
    if not tables:
        return Weather(problems=tuple(problems))
    rows = pd.concat(tables).reindex(columns=["station", "time", "outdoor_f", "thi"])
    rows["station"] = rows.station.fillna("").astype(str).str.upper()
    return Weather(_series_by_station(rows, "outdoor_f"), _series_by_station(rows, "thi"), tuple(problems))


def _read_files(program: Program) -> tuple[list[pd.DataFrame], list[str]]:
    """The observations of each file that can be read, and the problems."""
    tables, problems = [], []
    for path in program.weather_files:
        try:
            for file in unpack(InputFile(path, path.name)):
                notes: list[str] = []
                tables.append(_read_observations(file, program, notes.append))
                problems += [f"{file.label}: {note}" for note in notes]
        except UnreadableFile as error:
            problems.append(f"{path.name}: {error}".removesuffix("."))
        except (ValueError, LookupError, csv.Error):
            problems.append(f"{path.name}: the file is cut short or damaged. Download it again")
    if not tables and not problems:
        problems.append(f"no file matches {', '.join(program.weather)}")
    return tables, problems


def _read_observations(file: InputFile, program: Program, warn: Warn) -> pd.DataFrame:
    """A file's `station`, `time` in milliseconds since 1970, `outdoor_f` and, for a plain table, `thi`."""
    import pandas as pd

    from quarterhour.connectors.reference.weather_layouts import read_known_layout

    is_text = identify_container(file).container is Container.DELIMITED
    if is_text and (rows := read_known_layout(file.lines(), program.timezone, warn)) is not None:
        rows = rows.assign(time=(rows.time - pd.Timestamp(0)) / pd.Timedelta(milliseconds=1))
    else:
        sheets = read_table(file, _PLAIN_LAYOUT)
        rows = pd.concat(_parse_plain(ReferenceRows(sheet, program, warn, keeps_wrong_rows=True)) for sheet in sheets)
    rows = rows[rows.time.notna() & rows.outdoor_f.between(COLDEST_F, HOTTEST_F)]
    if rows.empty:
        raise UnreadableFile("it has no temperature", "Download hourly observations.")
    return rows


def _parse_plain(rows: ReferenceRows) -> pd.DataFrame:
    import pandas as pd

    fahrenheit, celsius, thi = (
        parse_numbers(rows.column(name), rows.sheet.decimal_comma).values
        for name in ("outdoor_temp_f", "outdoor_temp_c", "thi")
    )
    return pd.DataFrame(
        {
            "station": rows.text("station").to_pylist(),
            "time": rows.times("timestamp")[0],
            "outdoor_f": np.where(np.isnan(fahrenheit), celsius * FAHRENHEIT_PER_CELSIUS + FREEZING_F, fahrenheit),
            "thi": thi,
        }
    )


def _series_by_station(rows: pd.DataFrame, column: str) -> dict[str, Series]:
    """One column's values for each station. Of two observations at one time, the file that is later by name wins."""
    rows = rows.dropna(subset=column).drop_duplicates(["station", "time"], keep="last").sort_values("time")
    return {
        str(station): Series(observed.time.to_numpy(np.int64), observed[column].to_numpy(float))
        for station, observed in rows.groupby("station")
    }
