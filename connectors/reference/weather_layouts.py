"""Read weather files as NOAA, the Iowa Environmental Mesonet, Open-Meteo and EnergyPlus publish them.

Each layout has its own unit, time zone and quality codes. `docs/formats.md` lists them.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd

from quarterhour.connectors.records.fields.columns import FAHRENHEIT_PER_CELSIUS, FREEZING_F
from quarterhour.connectors.reference.rows import Warn
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import find_zone

TOP_LINES = 20  # in which a file's header and its notes are looked for

_MINUTES_PER_DAY = 24 * 60
_SUSPECT_QUALITY_CODES = ("2", "3", "6", "7")  # NOAA's codes for a suspect or an erroneous value
# A column is read if its header begins with one of these.
_HEADER_TO_READ = re.compile(
    r"station|date|valid|time|rem|tmp[fc]?|year|month|day|hour|minute|temperature|hourlydrybulbtemp"
)
# A line of the fixed-width form of NOAA's Integrated Surface Database, and the places of its fields.
_ISD_LINE = re.compile(r"\d{4}[\dA-Z]{11}\d{12}.{60}[-+]\d{4}")
_ISD_STATION, _ISD_TIME, _ISD_TEMPERATURE = slice(4, 15), slice(15, 27), slice(87, 93)
# The places of the fields in an EPW file's first line, and the first fields of its rows.
_EPW_CITY, _EPW_UTC_OFFSET_HOURS = 1, 8
_EPW_COLUMNS = ["year", "month", "day", "hour", "minute", "flags", "dry_bulb_c"]


def read_known_layout(lines: Sequence[str], zone: str, warn: Warn) -> pd.DataFrame | None:
    """The columns `station`, `time` (in UTC) and `outdoor_f`, or None if the lines are in no known layout.

    `zone` is the program's time zone, for a file with local times that does not state their offset.
    """
    top = [line.lower() for line in lines[:TOP_LINES]]
    header = next((line for line in top if _is_content(line)), "")
    names = set(re.split(r"[\s\"]*[,|;\t][\s\"]*", header.strip('" ')))
    if header.startswith("location,") and any(line.startswith("data periods") for line in top):
        return _read_epw(lines, warn)
    if _ISD_LINE.match(header.upper()):
        return _read_isd_fixed_width(lines)
    if "utc_offset_seconds" in names:
        return _read_open_meteo(lines)
    if "hourlydrybulbtemperature" in names:
        return _read_lcd(lines, zone)
    if {"tmp", "date"} <= names:
        return _read_isd_csv(lines)
    if "temperature_quality_code" in names:
        return _read_ghcnh(lines)
    if "valid" in names and names & {"tmpf", "tmpc"}:
        return _read_mesonet(lines)
    return None


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not line.startswith("#")


def _text_table(lines: Sequence[str]) -> pd.DataFrame:
    """The columns that some layout reads, as text, with headers in lower case. Of two with one header, the first."""
    content = list(filter(_is_content, lines))
    headers, *rows = csv.reader(content, delimiter=max(",|;\t", key=content[0].count))
    positions = {header.strip().lower(): position for position, header in reversed(list(enumerate(headers)))}
    return pd.DataFrame(
        {
            header: [row[position].strip() if position < len(row) else "" for row in rows]
            for header, position in positions.items()
            if _HEADER_TO_READ.match(header)
        },
        dtype="str",
    )


def _parse_times(text: pd.Series[str]) -> pd.Series[pd.Timestamp]:
    """Parse ISO times or, if there are none, times as Excel saves them in the US."""
    times = pd.to_datetime(text, format="ISO8601", errors="coerce")
    return times if times.notna().any() else pd.to_datetime(text, format="%m/%d/%Y %H:%M", errors="coerce")


def _observations(
    station: pd.Series[str] | str,
    time: pd.Series[pd.Timestamp],
    degrees: pd.Series[str] | pd.Series[float],
    is_celsius: bool,
) -> pd.DataFrame:
    numbers = pd.to_numeric(degrees, errors="coerce")
    outdoor_f = numbers * FAHRENHEIT_PER_CELSIUS + FREEZING_F if is_celsius else numbers
    return pd.DataFrame({"station": station, "time": time, "outdoor_f": outdoor_f})


def _read_isd_fixed_width(lines: Sequence[str]) -> pd.DataFrame:
    rows = pd.Series([line for line in lines if _ISD_LINE.match(line)])
    time = pd.to_datetime(rows.str[_ISD_TIME], format="%Y%m%d%H%M", errors="coerce")
    return _observations(rows.str[_ISD_STATION], time, _isd_celsius(rows.str[_ISD_TEMPERATURE]), is_celsius=True)


def _read_isd_csv(lines: Sequence[str]) -> pd.DataFrame:
    table = _text_table(lines)
    celsius = _isd_celsius(table["tmp"].str.replace(",", ""))
    return _observations(table["station"], _parse_times(table["date"]), celsius, is_celsius=True)


def _isd_celsius(coded: pd.Series[str]) -> pd.Series[float]:
    """Decode temperatures such as `+02615`, which is 26.1 C followed by the quality code 5."""
    tenths, quality = coded.str[:5], coded.str[5]
    return pd.to_numeric(tenths.where(~quality.isin(_SUSPECT_QUALITY_CODES)), errors="coerce") / 10


def _read_ghcnh(lines: Sequence[str]) -> pd.DataFrame:
    """NOAA's hourly Global Historical Climatology Network. A quality code that is a small letter is a failed check."""
    table = _text_table(lines)
    if "date" in table:
        time = _parse_times(table["date"])
    else:
        time = pd.to_datetime(table[["year", "month", "day", "hour", "minute"]], errors="coerce")
    quality = table["temperature_quality_code"]
    is_good = ~quality.isin(_SUSPECT_QUALITY_CODES) & ~quality.str.fullmatch("[a-z]")
    station = table.get("station", table.get("station_id", ""))
    return _observations(station, time, table["temperature"].where(is_good), is_celsius=True)


def _read_lcd(lines: Sequence[str], zone: str) -> pd.DataFrame:
    """NOAA's Local Climatological Data, whose times are in local standard time all year.

    The REM column quotes each original report, with its day and time in UTC, as in ` 121851Z `. That gives a station's
    offset. A station without such reports takes the standard offset of the program's zone.
    """
    table = _text_table(lines)
    local = _parse_times(table["date"])
    utc = table.get("rem", table["date"]).str.extract(r" \d\d(?P<hour>\d\d)(?P<minute>\d\d)Z ").astype(float)
    difference = (utc["hour"] - local.dt.hour) * 60 + utc["minute"] - local.dt.minute
    half_day = _MINUTES_PER_DAY // 2
    minutes_behind_utc = (difference + half_day) % _MINUTES_PER_DAY - half_day  # the two can be on different days
    by_station = minutes_behind_utc.groupby(table["station"]).transform("median")
    time = local + pd.to_timedelta(by_station.fillna(_standard_minutes_behind_utc(zone)), unit="m")
    # Version 2 is in Celsius. It names stations as GHCN does, such as USW00014740.
    is_version_2 = bool(table["station"].str.match("[A-Z]{2}[A-Z0-9]{9}$").any())
    return _observations(table["station"], time, table["hourlydrybulbtemperature"], is_celsius=is_version_2)


def _standard_minutes_behind_utc(zone: str) -> float:
    any_day = datetime(2021, 1, 1, tzinfo=ZoneInfo(zone))
    standard_offset = (any_day.utcoffset() or timedelta()) - (any_day.dst() or timedelta())
    return -standard_offset.total_seconds() / 60


def _read_mesonet(lines: Sequence[str]) -> pd.DataFrame:
    """The Iowa Environmental Mesonet's download. Its times are in UTC, unless a #DEBUG line names a zone."""
    table, stated_zone = _text_table(lines), re.search(r"Time Zone\s*->\s*([\w/+-]+)", "\n".join(lines[:TOP_LINES]))
    local, zone = _parse_times(table["valid"]), find_zone(stated_zone[1]) if stated_zone else "UTC"
    if not zone:
        raise UnreadableFile("its time zone is not known", "Download it in UTC.")
    time = local.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert(None)
    is_celsius = "tmpf" not in table
    return _observations(table.get("station", ""), time, table["tmpc" if is_celsius else "tmpf"], is_celsius)


def _read_open_meteo(lines: Sequence[str]) -> pd.DataFrame:
    """Open-Meteo's CSV, in which two lines about the place come before the hourly table."""
    place = dict(zip(*csv.reader(lines[:2]), strict=False))
    header_index = next((n for n, line in enumerate(lines) if re.match(r"time,(.*,)?temperature_2m \(", line)), None)
    if header_index is None:
        raise UnreadableFile("it has no hourly temperature_2m of one place", "Download hourly data, not daily.")
    hourly_lines = [line for line in lines[header_index:] if re.match(r"[\d-]{10}T", line)]
    table = _text_table([lines[header_index], *hourly_lines])
    header = next(header for header in table.columns if header.startswith("temperature_2m ("))
    time = _parse_times(table["time"]) - pd.Timedelta(seconds=int(place["utc_offset_seconds"]))
    station = f"{place['latitude']} {place['longitude']}"
    return _observations(station, time, table[header], is_celsius=not header.endswith("f)"))


def _read_epw(lines: Sequence[str], warn: Warn) -> pd.DataFrame:
    """An EnergyPlus weather file, whose hours run from 1 to 24 in local standard time."""
    place = next(csv.reader(lines[:1]))
    cells = [line.split(",")[: len(_EPW_COLUMNS)] for line in lines if re.match(r"\d{4},", line)]
    rows = pd.DataFrame(cells).rename(columns=dict(enumerate(_EPW_COLUMNS)))
    days = pd.to_datetime(rows[["year", "month", "day"]], errors="coerce")
    jumps_between_years = not days.diff().dt.days.dropna().isin([0, 1, 2]).all()  # 2 is a leap day left out
    if jumps_between_years or re.search(r"(?i)\b(tmy|iwec|cwec)", lines[0]):
        warn("it is a typical year, spliced from the months of several, and not the weather of any event")
    time = days + pd.to_timedelta(rows["hour"].astype(float) - float(place[_EPW_UTC_OFFSET_HOURS]), unit="h")
    return _observations(place[_EPW_CITY], time, rows["dry_bulb_c"], is_celsius=True)
