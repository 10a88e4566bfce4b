"""What utilities call things. Patterns are matched against `plain` text, and the first that fits wins."""

from __future__ import annotations

import re
from enum import StrEnum, auto
from functools import lru_cache
from typing import NamedTuple


class Flow(StrEnum):
    NET = auto()
    EXPORT = auto()
    IMPORT = auto()
    UNSTATED = auto()


class Unit(NamedTuple):
    scale: float  # to kWh, or for a power to kW
    is_power: bool = False


IDS = (  # from the most specific to the least
    r"^(device id|esi ?id|mprn|mpan|nmi|ean( code)?|cups|icp)$",
    r"^(meter|mtr)( serial)?( (number|num|nbr|no|id|#))?$|^(meternummer|serial( number| no)?)$",
    r"^(service|usage|delivery|metering) ?(point|agreement)( (number|no|id))?$|^(sdp|sp|premises?|recorder|"
    r"site) (id|number|no)$",
    r"^((contract|utility|electric) )?(account|acct)( (number|num|nbr|no|id|#))?$|^for$",
)
NOT_USAGE = (
    r"cost|price|charge|amount|\$|\busd\b|tariff|\brate\b|\bbill|temp|weather|humid|degree|volt|\bamps?\b|factor|var|\bkva|"
    r"reactive|multiplier|\bgas\b|therm|\bccf\b|\bm3\b|gallon|water|average daily|previous|prior|last year|co2|carbon|"
    r"quality|flag|status|\btype\b|\bcode\b|estimat|\bid\b|number|\bno$|\bcool|\bheat|runtime"
)
NOT_ITS_TIME = r"revis|creat|modif|updat|upload|\bbill|extract|publish|download|\bexport date"
USAGE = (
    r"usage|\buse\b|\bused\b|consum|energy|import|export|deliver|receiv|generat|\bnet\b|\bvalue\b|quantity|\bqty\b|"
    r"volume|read|\b[km]?wh?\b|kilowatt|watt|power|demand|\bload\b|verbruik|verbrauch|afname|injectie|feed in|peak"
)
REGISTER = r"cumulative|register (read|value)|\bindex\b|meter read|\bdial\b|meterstand|totali[sz]er"
ENDS = r"\b(end|ending|ended|to|until|stop|tot|bis|fin|he)\b"
STARTS = r"\b(start|starting|begin|beginning|from|van|von)\b"
HOUR_NUMBER = r"^(hour|hr|he|hour ending|hour beginning|hour of day)$"
UNIT_COLUMN = r"^(usage |energy |consumption )?(units?|uom|units? of measure(ment)?|eenheid|read type)$"
LENGTH_COLUMN = (
    r"^(duration|interval|resolution|period)( (length|duration|size))?( in)?( (minutes|mins?|seconds|secs?|s|hours?))?$"
)
QUALITY_COLUMN = r"estimat|quality|status|notes?$|flag|read(ing)? type"
ESTIMATED = r"^(e|s|est|y|yes|true)$|estimat|substitut|interpolat|geschat"
OTHER_COMMODITY = r"^(natural )?gas( usage)?$|^water( usage)?$|^(therms?|ccf|m3|gal(lons)?)$|kvar|reactive"
FLOWS = {
    Flow.NET: r"\bnet\b|\bnetted\b",
    Flow.EXPORT: (
        r"export|generat|receiv|surplus|reverse|feed ?in|inject|produc|solar|to (the )?grid|return|sold|teruglever|"
        r"^(rec|b\d)$"
    ),
    Flow.IMPORT: r"import|deliver|consum|forward|afname|verbruik|from (the )?grid|purchas|general usage|^(del|e\d)$",
}
UNITS = {
    r"\bmwh\b|megawatt ?hour": Unit(1000),
    r"\bk ?wh(rs?|s)?\b|kilowatt ?hour": Unit(1),
    r"\bwh\b|\bwatt ?hour": Unit(0.001),
    r"\bmw\b|megawatt": Unit(1000, True),
    r"\bkw\b|kilowatt": Unit(1, True),
    r"\bw\b|\bwatts?\b": Unit(0.001, True),
}
# What a source's `columns` can name, with the flow and unit that each stands for.
MAPPED_ROLES: dict[str, tuple[Flow, Unit] | None] = {
    **dict.fromkeys(["device_id", "timestamp", "date", "time"]),
    "kwh": (Flow.IMPORT, Unit(1)),
    "wh": (Flow.IMPORT, Unit(0.001)),
    "kw": (Flow.IMPORT, Unit(1, True)),
    "w": (Flow.IMPORT, Unit(0.001, True)),
    "export_kwh": (Flow.EXPORT, Unit(1)),
}


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case words with single spaces: `USAGE_START_TIME` and `usageStartTime` are `usage start time`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"(?i)kwh", " kwh ", text[:200]))
    return " ".join(re.findall(r"[^\W_]+|[$#]", spaced.casefold()))


def says(pattern: str, text: str) -> bool:
    return re.search(pattern, plain(text)) is not None


def flow_in(text: str) -> Flow:
    """A header that names both directions, as "delivered less received" does, is their net."""
    named = [flow for flow, pattern in FLOWS.items() if says(pattern, text)]
    return Flow.UNSTATED if not named else named[0] if len(named) == 1 else Flow.NET


def unit_in(text: str) -> Unit | None:
    return next((unit for pattern, unit in UNITS.items() if says(pattern, text)), None)


def id_rank(header: str) -> int | None:
    return next((rank for rank, pattern in enumerate(IDS) if says(pattern, header)), None)
