"""Read the weather. A file that cannot be read costs only its observations, and is told as a problem."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from quarterhour.connectors.records import cells
from quarterhour.connectors.reference.rows import ReferenceRows, Warn
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import Container, identify, read_table
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.weather import Series, Weather

if TYPE_CHECKING:
    import pandas as pd

COLDEST_F, HOTTEST_F = -80, 135  # beyond these lie the codes for a missing value
_PLAIN = Layout(
    {name: [name] for name in ("timestamp", "station", "outdoor_temp_f", "outdoor_temp_c", "thi")},
    [["timestamp"], ["outdoor_temp_f", "outdoor_temp_c"]],
)


def read_weather(program: Program, warn: Warn) -> Weather:
    if not program.weather:
        return Weather()
    import pandas as pd

    tables, problems = list["pd.DataFrame"](), []
    for path in program.weather_files:
        try:
            for file in unpack(InputFile(path, path.name)):
                notes: list[str] = []
                tables += _observations(file, program, notes.append)
                problems += [f"{file.label}: {note}" for note in notes]
        except UnreadableFile as error:
            problems.append(f"{path.name}: {error}".removesuffix("."))
        except (ValueError, LookupError, csv.Error):
            problems.append(f"{path.name}: the file is cut short or damaged. Download it again")
    if not tables and not problems:
        problems.append(f"no file matches {', '.join(program.weather)}")
    for problem in problems:
        warn(f"weather: {problem}.")
    if not tables:
        return Weather(problems=tuple(problems))
    rows = pd.concat(tables).reindex(columns=["station", "time", "outdoor_f", "thi"])
    rows["station"] = rows.station.fillna("").astype(str).str.upper()
    return Weather(_by_station(rows, "outdoor_f"), _by_station(rows, "thi"), tuple(problems))


def _observations(file: InputFile, program: Program, say: Warn) -> Iterator[pd.DataFrame]:
    """With times in milliseconds. Nothing comes of a file unless all of it was read."""
    import pandas as pd

    from quarterhour.connectors.reference.weather_layouts import read_layout

    is_text = identify(file).container is Container.DELIMITED
    if is_text and (rows := read_layout(file.lines(), program.timezone, say)) is not None:
        rows = rows.assign(time=(rows.time - pd.Timestamp(0)) / pd.Timedelta(milliseconds=1))
    else:
        parts = [_plain(ReferenceRows(sheet, program, say, forgives=True)) for sheet in read_table(file, _PLAIN)]
        rows = pd.concat(map(pd.DataFrame, parts))
    rows = rows[rows.time.notna() & rows.outdoor_f.between(COLDEST_F, HOTTEST_F)]
    if rows.empty:
        raise UnreadableFile("it has no temperature", "Download hourly observations.")
    yield rows


def _plain(rows: ReferenceRows) -> dict[str, object]:
    fahrenheit, celsius, thi = (
        cells.parse_numbers(rows.column(name), rows.sheet.decimal_comma).values
        for name in ("outdoor_temp_f", "outdoor_temp_c", "thi")
    )
    return {
        "station": rows.text("station").to_pylist(),
        "time": rows.times("timestamp")[0],
        "outdoor_f": np.where(np.isnan(fahrenheit), celsius * 1.8 + 32, fahrenheit),
        "thi": thi,
    }


def _by_station(rows: pd.DataFrame, column: str) -> dict[str, Series]:
    """Of two observations of one time, that of the file which is later by name counts."""
    rows = rows.dropna(subset=column).drop_duplicates(["station", "time"], keep="last").sort_values("time")
    return {
        name: Series(own.time.to_numpy(np.int64), own[column].to_numpy(float)) for name, own in rows.groupby("station")
    }
