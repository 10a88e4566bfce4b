"""Every closed set of words that reaches a user, defined once."""

from __future__ import annotations

from enum import IntEnum, IntFlag, StrEnum, auto
from functools import lru_cache


class Shape(StrEnum):
    """What a connector's records measure."""

    RUNTIME = auto()
    ENERGY = auto()
    STATE_CHANGE = auto()


class DeviceType(StrEnum):
    THERMOSTAT = auto()
    HPWH = auto()
    WINDOW_AC = auto()
    MINI_SPLIT = auto()
    METER = auto()
    BATTERY = auto()
    THERMAL_STORAGE = auto()

    @property
    def is_metered(self) -> bool:
        """True if a meter measures this type directly. Its kW can then be negative, and no rating bounds it."""
        return self is DeviceType.METER or self in STORAGE

    @property
    def cools(self) -> bool:
        """True if this type of device is an air conditioner, or controls one."""
        return self is not DeviceType.HPWH and not self.is_metered

    @property
    def plural(self) -> str:
        names = {"hpwh": "water heaters", "window_ac": "window ACs", "mini_split": "mini-splits"}
        names |= {"battery": "batteries", "thermal_storage": "thermal stores"}
        return names.get(self, f"{self}s")


STORAGE = (DeviceType.BATTERY, DeviceType.THERMAL_STORAGE)


class CustomerClass(StrEnum):
    RESIDENTIAL = auto()
    SMALL_BUSINESS = auto()


class Method(StrEnum):
    """How an interval's kW was derived. The state-change rules run from strongest to weakest."""

    RUNTIME = auto()
    ENERGY = auto()
    REPORTED_ACTION = auto()
    AMBIENT_VS_SETPOINT = auto()
    POWER_ON = auto()

    @property
    def code(self) -> int:
        """The small integer that stands for this method in arrays."""
        return list(Method).index(self)


class RatingSource(StrEnum):
    """Where `rated_kw` came from, in order of precedence."""

    ENROLLMENT = auto()
    NAMEPLATE = auto()
    CATALOGUE = auto()
    SOURCE = auto()
    DEFAULT = auto()


class Flag(IntFlag):
    """What a reader of an interval should know about it. The `flags` column joins the lower-case names."""

    PARTIAL = auto()
    RESAMPLED = auto()
    RESTATED = auto()
    AMBIGUOUS_ORDER = auto()
    DST_AMBIGUOUS = auto()
    DST_SHIFTED = auto()
    DEFAULT_RATING = auto()
    VARIABLE_SPEED = auto()
    HEATING_NOT_COUNTED = auto()
    IMPLIED_ZERO = auto()
    NO_AMBIENT = auto()
    ESTIMATED = auto()
    OUT_OF_RANGE = auto()
    CONFLICTING = auto()
    TIME_OF_RECEIPT = auto()
    # The flags above must fit the 16 bits of a record. The flags below are set only during the conversion.
    REGISTER_REPAIRED = auto()
    REGISTER_RESET = auto()
    ID_COLLISION = auto()
    BAD_ENROLLMENT = auto()
    ABOVE_NAMEPLATE = auto()
    STATION_TEMPERATURE = auto()
    TEMPERATURE_CURVE = auto()
    NO_TEMPERATURE = auto()
    # The gate counts these two, and they never appear in the `flags` column.
    REPEATED = auto()  # a record came twice. Showing that would let a repeated delivery change an interval
    COARSE = auto()  # the interval comes from a row of more than an hour

    @property
    def text(self) -> str:
        """The names of the flags that are shown, as in "partial|resampled"."""
        return "|".join(str(flag.name).lower() for flag in self if flag < Flag.REPEATED)


class CheckName(StrEnum):
    """The built-in checks. `docs/checks.md` describes each."""

    MISSING_MANUFACTURER = auto()
    UNKNOWN_MANUFACTURER = auto()
    ZERO_RUNTIME = auto()
    DUPLICATE_TIMESTAMPS = auto()
    OUT_OF_RANGE = auto()
    ID_COLLISION = auto()
    BAD_ENROLLMENT = auto()
    DAMAGED_ARCHIVE = auto()
    HISTORY_REMOVED = auto()
    LATE_DELIVERY = auto()
    UNREADABLE_FILE = auto()
    REJECTED_ROWS = auto()
    FILE_WARNING = auto()
    WEATHER_GAP = auto()
    FETCH_FAILED = auto()
    STALE_SOURCE = auto()
    EVENT_DAYS_ONLY = auto()
    PARTIAL_DAY = auto()
    OFFLINE_DURING_EVENT = auto()
    DEVICES_NOT_REPORTING = auto()
    NOT_ENROLLED = auto()
    MISSING_ACCOUNT = auto()
    NO_DISPATCH_GROUP = auto()
    MISSING_AMBIENT = auto()
    UNKNOWN_MODEL = auto()
    STUCK_VALUE = auto()
    CLOCK_SHIFT = auto()
    SCALE_CHANGE = auto()
    REPLAYED_DAY = auto()
    CLONED_DEVICES = auto()
    IMPLAUSIBLE_SHED = auto()
    DATA_GAP = auto()
    FLEET_DROPOUT = auto()
    DEAD_DEVICE = auto()
    REGISTER_RESET = auto()
    ABOVE_NAMEPLATE = auto()
    FROZEN_FEED = auto()


class Severity(StrEnum):
    ERROR = auto()
    WARNING = auto()


class Switch(IntEnum):
    """The `power` and `online` fields. A blank keeps the previous value; UNKNOWN forgets it."""

    OFF = 0
    ON = 1
    UNKNOWN = 2


class Mode(IntEnum):
    """The `mode` field: what a unit is set to do."""

    OFF = 0
    COOL = 1
    UNKNOWN = 2
    HEAT = 3
    FAN = 4
    DRY = 5
    AUTO = 6
    ECO = 7


class Action(IntEnum):
    """The `action` field: what a unit reports that it is doing."""

    IDLE = 0
    COOLING = 1
    UNKNOWN = 2
    HEATING = 3
    DRYING = 4


@lru_cache(maxsize=4096)
def fold_name(text: str) -> str:
    """The letters and digits of a header, word or model number, so that case and punctuation do not matter."""
    return "".join(filter(str.isalnum, text.casefold()))


def upper_first(text: str) -> str:
    return text[:1].upper() + text[1:]


def manufacturer_key(name: str) -> str:
    """A manufacturer's name without differences of letter case and spacing, so that spellings can be compared."""
    return " ".join(name.casefold().split())


def count_in_words(number: int, noun: str) -> str:
    """A number with its noun, as in "1 file" and "1,200 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
