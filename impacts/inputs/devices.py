"""Tables with a row for each device, from the enrollment and from the intervals."""

from __future__ import annotations

from collections import Counter, defaultdict
from datetime import date

import pandas as pd
import pyarrow as pa

from quarterhour.conversion.devices.roster import Roster
from quarterhour.conversion.feed import Feed
from quarterhour.impacts.inputs.loads import IDENTITY_COLUMNS, Loads
from quarterhour.schemas.enrollment import CONTROL_GROUP, enrolled_on
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program

_ENROLLMENT_ONLY_COLUMNS = ["customer_class", "weather_station", "offering"]


def describe_devices(
    reporting: pd.DataFrame, enrollment: pa.Table, enrolled_types: pd.Series[str], day: date
) -> pd.DataFrame:
    """A row for each device that reports or is in the enrollment. Where both describe a device, its intervals win.

    `reporting` comes from `Loads.devices`. `enrollment` has the rows in force on `day`, and `enrolled_types` fills
    its blank device types. Besides their columns, the result has:
    - `is_listed`: the enrollment has a row for the device.
    - `is_enrolled`: the dates of that row include `day`.
    - `is_control`: the device is in the control group, which no event dispatches.

    If the program has no enrollment, every device that reports counts as listed and enrolled.
    """
    listed = enrollment.select([*IDENTITY_COLUMNS, *_ENROLLMENT_ONLY_COLUMNS]).to_pandas()
    listed["device_type"] = listed.device_type.fillna(enrolled_types)
    listed = listed.assign(is_listed=True, is_enrolled=enrolled_on(enrollment, day))
    devices = reporting.set_index("device_id").combine_first(listed.set_index("device_id"))
    devices = devices.rename_axis("device_id").reset_index().astype(dict.fromkeys(_ENROLLMENT_ONLY_COLUMNS, object))
    devices["is_control"] = devices.dispatch_group.fillna("").str.casefold() == CONTROL_GROUP
    has_no_enrollment = enrollment.num_rows == 0
    devices = devices.fillna({"is_listed": has_no_enrollment, "is_enrolled": has_no_enrollment, "weather_station": ""})
    return devices.astype({"is_listed": bool, "is_enrolled": bool})


def takes_part(devices: pd.DataFrame) -> pd.Series[bool]:
    """True for each device unless the enrollment says that it has left the program, or has not yet joined."""
    return devices.is_enrolled | ~devices.is_listed


def infer_enrolled_types(program: Program, roster: Roster, loads: Loads) -> pd.Series[str]:
    """The type of each device in the enrollment, so that a device which sends nothing is still counted somewhere.

    A blank type is taken from the first of these that has one: the device's own intervals, its manufacturer's other
    devices, its manufacturer's source, and the one type that all sources share.
    """
    days = loads.days
    listed = roster.enrollment_on(days[-1]).select(IDENTITY_COLUMNS).to_pandas()
    types: pd.Series[str] = listed.device_type
    if not types.isna().any():
        return types
    sample_days = {days[0], days[len(days) // 2], days[-1]}
    reporting = pd.concat([loads.devices(day) for day in sample_days])
    feeds = [Feed.of(source) for source in program.sources]

    type_of_device = reporting.drop_duplicates("device_id").set_index("device_id").device_type
    declared_types = {roster.spell(feed.manufacturer): str(feed.device_type) for feed in feeds if feed.manufacturer}
    commonest_types = reporting.groupby("manufacturer").device_type.agg(lambda own: own.mode().iloc[0]).to_dict()
    types = types.fillna(listed.device_id.map(type_of_device))
    types = types.fillna(listed.manufacturer.map(declared_types | commonest_types))
    if len({feed.device_type for feed in feeds}) == 1:
        types = types.fillna(str(feeds[0].device_type))
    return types


def devices_by_listed_day(
    program: Program, enrollment: pa.Table, column: str, most_per_season: int
) -> dict[date, list[str]]:
    """Read a column of the enrollment that lists days, as "2021-08-02|2021-08-09". Returns the device ids of each day.

    A device that lists more than `most_per_season` days in one season is refused.
    """
    days_and_devices = {
        (_parse_day(text, program, column, row["device_id"]), row["device_id"])
        for row in enrollment.select(["device_id", column]).drop_null().to_pylist()
        for text in row[column].split("|")
        if text.strip()
    }
    counts = Counter((program.impacts.season_of(day), device_id) for day, device_id in days_and_devices)
    for (season, device_id), count in counts.items():
        if count > most_per_season:
            cause = f"{device_id!r} has {count} {column} in {season}, and the limit is {most_per_season}"
            raise QuarterhourError(cause, "Remove some.", program.enrollment)
    devices_by_day = defaultdict(list)
    for day, device_id in days_and_devices:
        devices_by_day[day].append(device_id)
    return dict(devices_by_day)


def _parse_day(text: str, program: Program, column: str, device_id: str) -> date:
    begins_with_year = text.strip()[:4].isdigit()
    day = pd.to_datetime(text, errors="coerce", dayfirst=program.date_order == "dmy" and not begins_with_year)
    if pd.isna(day):
        cause = f"{column} of {device_id!r} has {text!r}, which is no date"
        raise QuarterhourError(cause, "Write 2021-08-02|2021-08-09.", program.enrollment)
    return day.date()
