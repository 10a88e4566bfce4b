"""Weather files as NOAA, Iowa's Mesonet, Open-Meteo and EnergyPlus give them. Each has its own unit, zone and codes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime

import pandas as pd

from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.fields import find_zone

Say = Callable[[str], None]
_DOUBTED = ("2", "3", "6", "7")  # NOAA's quality codes
_ISD_LINE = re.compile(r"\d{4}[\dA-Z]{11}\d{12}.{60}[-+]\d{4}")
_READ = re.compile(r"station|date|valid|time|rem|tmp[fc]?|year|month|day|hour|minute|temperature|hourlydrybulbtemp")


def read_layout(lines: Sequence[str], zone: str, say: Say) -> pd.DataFrame | None:
    """The columns `station`, `time` (UTC) and `outdoor_f`; None for a file of no known layout."""
    top = [line.lower() for line in lines[:20]]
    header = next((line for line in top if line.strip() and not line.startswith("#")), "")
    names = set(re.split(r"[\s\"]*[,|;\t][\s\"]*", header.strip('" ')))
    if header.startswith("location,") and any(line.startswith("data periods") for line in top):
        return _epw(lines, say)
    if _ISD_LINE.match(header.upper()):
        rows = pd.Series([line for line in lines if _ISD_LINE.match(line)])
        return _isd(
            rows.str[4:15], pd.to_datetime(rows.str[15:27], format="%Y%m%d%H%M", errors="coerce"), rows.str[87:93]
        )
    if "utc_offset_seconds" in names:
        return _open_meteo(lines)
    if "hourlydrybulbtemperature" in names:
        return _lcd(_table(lines), zone)
    if {"tmp", "date"} <= names:
        table = _table(lines)
        return _isd(table["station"], _times(table["date"]), table["tmp"].str.replace(",", ""))
    if "temperature_quality_code" in names:
        return _ghcnh(_table(lines))
    if "valid" in names and names & {"tmpf", "tmpc"}:
        return _mesonet(lines)
    return None


def _table(lines: Sequence[str]) -> pd.DataFrame:
    """The columns that some layout reads, in lower case. Of two with one name, the first."""
    kept = [line for line in lines if line.strip() and not line.startswith("#")]
    header, *rows = csv.reader(kept, delimiter=max(",|;\t", key=kept[0].count))
    places = {name.strip().lower(): n for n, name in reversed(list(enumerate(header)))}
    return pd.DataFrame(
        {
            name: [row[n].strip() if n < len(row) else "" for row in rows]
            for name, n in places.items()
            if _READ.match(name)
        },
        dtype="str",
    )


def _times(text: pd.DataFrame) -> pd.DataFrame:
    times = pd.to_datetime(text, format="ISO8601", errors="coerce")
    return times if times.notna().any() else pd.to_datetime(text, format="%m/%d/%Y %H:%M", errors="coerce")


def _observations(station: object, time: pd.DataFrame, degrees: pd.DataFrame, is_celsius: bool) -> pd.DataFrame:
    number = pd.to_numeric(degrees, errors="coerce")
    return pd.DataFrame({"station": station, "time": time, "outdoor_f": number * 1.8 + 32 if is_celsius else number})


def _isd(station: pd.DataFrame, time: pd.DataFrame, coded: pd.DataFrame) -> pd.DataFrame:
    """Tenths of a degree, and then a quality code."""
    tenths = pd.to_numeric(coded.str[:5].where(~coded.str[5].isin(_DOUBTED)), errors="coerce")
    return _observations(station, time, tenths / 10, True)


def _ghcnh(table: pd.DataFrame) -> pd.DataFrame:
    parts = ["year", "month", "day", "hour", "minute"]
    time = _times(table["date"]) if "date" in table else pd.to_datetime(table[parts], errors="coerce")
    quality = table["temperature_quality_code"]
    is_good = ~quality.isin(_DOUBTED) & ~quality.str.fullmatch("[a-z]")
    return _observations(
        table.get("station", table.get("station_id", "")), time, table["temperature"].where(is_good), True
    )


def _lcd(table: pd.DataFrame, zone: str) -> pd.DataFrame:
    """Times are local standard time. The reports quoted in REM give its offset; else the program's zone does."""
    local = _times(table["date"])
    quoted = table.get("rem", table["date"]).str.extract(r" \d\d(\d\d)(\d\d)Z ").astype(float)
    behind = ((quoted[0] - local.dt.hour) * 60 + quoted[1] - local.dt.minute + 720) % 1440 - 720
    winter = pd.Timestamp(datetime(2021, 1, 1), tz=zone)
    standard = -(winter.utcoffset() - winter.dst()).total_seconds() / 60
    minutes = behind.groupby(table["station"]).transform("median").fillna(standard)
    is_celsius = table["station"].str.match("[A-Z]{2}[A-Z0-9]{9}$").any()  # version 2 names stations as GHCN does
    time = local + pd.to_timedelta(minutes, unit="m")
    return _observations(table["station"], time, table["hourlydrybulbtemperature"], is_celsius)


def _mesonet(lines: Sequence[str]) -> pd.DataFrame:
    table, stated = _table(lines), re.search(r"Time Zone\s*->\s*([\w/+-]+)", "\n".join(lines[:20]))
    time, zone = _times(table["valid"]), find_zone(stated[1]) if stated else "UTC"
    if not zone:
        raise UnreadableFile("its time zone is not known", "Download it in UTC.")
    time = time.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert(None)
    return _observations(table.get("station", ""), time, table.get("tmpf", table.get("tmpc")), "tmpf" not in table)


def _open_meteo(lines: Sequence[str]) -> pd.DataFrame:
    place = dict(zip(*csv.reader(lines[:2]), strict=False))
    first = next((n for n, line in enumerate(lines) if re.match(r"time,(.*,)?temperature_2m \(", line)), None)
    if first is None:
        raise UnreadableFile("it has no hourly temperature_2m of one place", "Download hourly data, not daily.")
    table = _table([lines[first], *(line for line in lines[first:] if re.match(r"[\d-]{10}T", line))])
    name = next(name for name in table if name.startswith("temperature_2m ("))
    time = _times(table["time"]) - pd.Timedelta(seconds=int(place["utc_offset_seconds"]))
    return _observations(f"{place['latitude']} {place['longitude']}", time, table[name], not name.endswith("f)"))


def _epw(lines: Sequence[str], say: Say) -> pd.DataFrame:
    place = next(csv.reader(lines[:1]))
    rows = pd.DataFrame([line.split(",")[:7] for line in lines if re.match(r"\d{4},", line)])
    days = pd.to_datetime(rows[[0, 1, 2]].set_axis(["year", "month", "day"], axis=1), errors="coerce")
    steps = Counter(days.diff().dt.days.dropna())
    if steps.keys() - {0, 1, 2} or re.search(r"(?i)\b(tmy|iwec|cwec)", lines[0]):
        say("it is a typical year, spliced from the months of several, and not the weather of any event")
    time = days + pd.to_timedelta(rows[3].astype(float) - float(place[8]), unit="h")
    return _observations(place[1], time, rows[6], True)
