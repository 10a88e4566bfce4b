"""A weather file cannot be used, or a station lacks part of a day."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, one_if_described
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.WEATHER_GAP,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.WEATHER,
                "weather_problems",
                "The weather files can be used, and cover every day.",
                compute=one_if_described("detail"),
            ),
        ),
        label="Missing weather",
        title="Some of the weather is missing",
        message="The weather files fall short{detail}",
        meaning="A device with no temperature keeps its constant rating, which is too high in mild weather.",
        action="Download the station's observations for those days. The next backfill computes them again.",
    ),
)
