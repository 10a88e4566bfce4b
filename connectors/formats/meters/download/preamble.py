"""Read the labelled lines above a download's tables, such as "Meter Number,7001234"."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from quarterhour.connectors.formats.meters.download.vocabulary import (
    COMMODITY_LABEL,
    GAS_OR_WATER,
    UNIT_LABEL,
    Unit,
    id_rank,
    mentions,
    to_words,
    unit_named_in,
)

_LIKE_AN_ID = re.compile(r"[\w-]*\d{3}[\w-]*")  # one word, with three digits in a row


class Preamble:
    """What the lines above the tables have stated so far. A label keeps its value until a later line changes it."""

    def __init__(self) -> None:
        self._value_of_label: dict[str, str] = {}

    def add(self, lines: Iterable[Sequence[str]]) -> None:
        """Take in the lines above one more table. A line's first cell is a label, and its second cell the value."""
        self._value_of_label |= {to_words(label): values[0] for label, *values in lines if values}

    def is_gas_or_water(self) -> bool:
        return any(mentions(GAS_OR_WATER, value) for value in self._values_under(COMMODITY_LABEL))

    def unit(self) -> Unit | None:
        return next(filter(None, map(unit_named_in, self._values_under(UNIT_LABEL))), None)

    def device_id(self) -> str | None:
        """The most specific id that is stated, so a meter's number comes before an account's.

        A label such as "For" can also stand before a name or an address, so the value must look like an id.
        """
        ranked_ids = [
            (rank, value)
            for label, value in self._value_of_label.items()
            if (rank := id_rank(label)) is not None and _LIKE_AN_ID.fullmatch(value)
        ]
        return min(ranked_ids)[1] if ranked_ids else None

    def _values_under(self, label_pattern: str) -> list[str]:
        return [value for label, value in self._value_of_label.items() if re.search(label_pattern, label)]
