"""The words that utilities use in their headers and cells.

Each pattern is matched by `mentions`, so it is written for lower-case words that are separated by single spaces.
"""

from __future__ import annotations

import re
from enum import StrEnum, auto
from functools import lru_cache
from typing import NamedTuple


class Flow(StrEnum):
    """The direction of the energy that a series measures."""

    NET = auto()  # import less export
    EXPORT = auto()  # sent to the grid
    IMPORT = auto()  # drawn from the grid
    UNSTATED = auto()


class Unit(NamedTuple):
    scale: float  # turns an energy into kWh, or a power into kW
    is_power: bool = False


class ValueKind(NamedTuple):
    """What the numbers of a column measure."""

    flow: Flow
    unit: Unit


MWH, KWH, WH = Unit(1000), Unit(1), Unit(0.001)
MW, KW, W = Unit(1000, is_power=True), Unit(1, is_power=True), Unit(0.001, is_power=True)

# The names that a source's `columns` setting may map to headers. The names of ids and times have no `ValueKind`.
MAPPABLE_COLUMNS: dict[str, ValueKind | None] = {
    **dict.fromkeys(["device_id", "timestamp", "date", "time"]),
    "kwh": ValueKind(Flow.IMPORT, KWH),
    "wh": ValueKind(Flow.IMPORT, WH),
    "kw": ValueKind(Flow.IMPORT, KW),
    "w": ValueKind(Flow.IMPORT, W),
    "export_kwh": ValueKind(Flow.EXPORT, KWH),
}

# Headers.
USAGE_HEADER = (
    r"usage|\buse\b|\bused\b|consum|energy|import|export|deliver|receiv|generat|\bnet\b|\bvalue\b|quantity|\bqty\b|"
    r"volume|read|\b[km]?wh?\b|kilowatt|watt|power|demand|\bload\b|verbruik|verbrauch|afname|injectie|feed in|peak"
)
NOT_USAGE_HEADER = (  # overrules USAGE_HEADER, as in "Energy cost"
    r"cost|price|charge|amount|\$|\busd\b|tariff|\brate\b|\bbill|temp|weather|humid|degree|volt|\bamps?\b|factor|var|\bkva|"
    r"reactive|multiplier|\bgas\b|therm|\bccf\b|\bm3\b|gallon|water|average daily|previous|prior|last year|co2|carbon|"
    r"quality|flag|status|\btype\b|\bcode\b|estimat|\bid\b|number|\bno$|\bcool|\bheat|runtime"
)
POWER_HEADER = r"demand|power|load"
REGISTER_HEADER = r"cumulative|register (read|value)|\bindex\b|meter read|\bdial\b|meterstand|totali[sz]er"
TIME_HEADER = r"date|time|period|\b(start|end|from|day|datum|interval|hour)\b"
BOOKKEEPING_HEADER = r"revis|creat|modif|updat|upload|\bbill|extract|publish|download|\bexport date"
END_HEADER = r"\b(end|ending|ended|to|until|stop|tot|bis|fin|he)\b"
START_HEADER = r"\b(start|starting|begin|beginning|from|van|von)\b"
HOUR_NUMBER_HEADER = r"^(hour|hr|he|hour ending|hour beginning|hour of day)$"
UNIT_HEADER = r"^(usage |energy |consumption )?(units?|uom|units? of measure(ment)?|eenheid|read type)$"
LENGTH_HEADER = (
    r"^(duration|interval|resolution|period)( (length|duration|size))?( in)?( (minutes|mins?|seconds|secs?|s|hours?))?$"
)
QUALITY_HEADER = r"estimat|quality|status|notes?$|flag|read(ing)? type"

# Cells.
ESTIMATED_CELL = r"^(e|s|est|y|yes|true)$|estimat|substitut|interpolat|geschat"
OTHER_COMMODITY_CELL = r"^(natural )?gas( usage)?$|^water( usage)?$|^(therms?|ccf|m3|gal(lons)?)$|kvar|reactive"
TOTAL_CELL = r"^(grand )?totals?\b|^sum\b"

# Labels in the lines above a table, and their values.
COMMODITY_LABEL = r"^(commodity|resource|service( type)?|type of readings|uom)$"
UNIT_LABEL = r"^(uom|units?( of measure(ment)?)?|type of readings)$"
GAS_OR_WATER = r"^(natural )?gas\b|^water\b|therm|\bccf\b"

_ID_LABELS = (  # from the most specific to the least: a market's id, a meter, a service point, an account
    r"^(device id|esi ?id|mprn|mpan|nmi|ean( code)?|cups|icp)$",
    r"^(meter|mtr)( serial)?( (number|num|nbr|no|id|#))?$|^(meternummer|serial( number| no)?)$",
    r"^(service|usage|delivery|metering) ?(point|agreement)( (number|no|id))?$|^(sdp|sp|premises?|recorder|"
    r"site) (id|number|no)$",
    r"^((contract|utility|electric) )?(account|acct)( (number|num|nbr|no|id|#))?$|^for$",
)
_FLOWS = {
    Flow.NET: r"\bnet\b|\bnetted\b",
    Flow.EXPORT: (
        r"export|generat|receiv|surplus|reverse|feed ?in|inject|produc|solar|to (the )?grid|return|sold|teruglever|"
        r"^(rec|b\d)$"
    ),
    Flow.IMPORT: r"import|deliver|consum|forward|afname|verbruik|from (the )?grid|purchas|general usage|^(del|e\d)$",
}
_UNITS = {  # the first match wins, so "kilowatt hours" must come before "kilowatt"
    r"\bmwh\b|megawatt ?hour": MWH,
    r"\bk ?wh(rs?|s)?\b|kilowatt ?hour": KWH,
    r"\bwh\b|\bwatt ?hour": WH,
    r"\bmw\b|megawatt": MW,
    r"\bkw\b|kilowatt": KW,
    r"\bw\b|\bwatts?\b": W,
}
_MOST_CHARACTERS_MATCHED = 200


@lru_cache(maxsize=4096)
def to_words(text: str) -> str:
    """Lower-case words with single spaces. `USAGE_START_TIME` and `usageStartTime` both give `usage start time`."""
    with_kwh_apart = re.sub(r"(?i)kwh", " kwh ", text[:_MOST_CHARACTERS_MATCHED])
    with_camel_case_apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", with_kwh_apart)
    return " ".join(re.findall(r"[^\W_]+|[$#]", with_camel_case_apart.casefold()))


def mentions(pattern: str, text: str) -> bool:
    """True if the pattern is found among the words of a header or cell."""
    return re.search(pattern, to_words(text)) is not None


def names_usage(header: str) -> bool:
    """True if a header is about electricity used or sent back, and not about its cost, its quality or the like."""
    return mentions(USAGE_HEADER, header) and not mentions(NOT_USAGE_HEADER, header)


def flow_named_in(text: str) -> Flow:
    """The direction that a header or cell names. Text that names several, like "delivered less received", is a net."""
    flows = [flow for flow, pattern in _FLOWS.items() if mentions(pattern, text)]
    if not flows:
        return Flow.UNSTATED
    return flows[0] if len(flows) == 1 else Flow.NET


def unit_named_in(text: str) -> Unit | None:
    return next((unit for pattern, unit in _UNITS.items() if mentions(pattern, text)), None)


def id_rank(label: str) -> int | None:
    """How well the id under a header or label identifies a meter, with 0 the best. None if the label names no id."""
    return next((rank for rank, pattern in enumerate(_ID_LABELS) if mentions(pattern, label)), None)
