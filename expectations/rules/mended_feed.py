"""Report a sudden change in a feed, according to which side of the change is right.

Usually the earlier days are right, and today is the fault. But a feed can also start wrong and be mended later, and its
good days must not be held for ever. `clock/mended_clock.py` and `units/mended_unit.py` look for the right side.
"""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.rules.rule import Anomaly


class Side(Enum):
    TODAY = auto()
    EARLIER_DAYS = auto()


def report_change(
    context: FleetContext, change: Anomaly, right_side: Side | None, noun: str, earlier_error: str
) -> Anomaly:
    """Leave a change as a fault, or turn it into a warning that the earlier days were wrong.

    Args:
        context: the fleet's day.
        change: the anomaly, as if today were the wrong side.
        right_side: None if the data cannot show it. The change then stays a fault, and its finding asks.
        noun: what has changed, which is "times" or "values".
        earlier_error: how wrong the earlier days were if today is right, such as "4 hours late".
    """
    if right_side is Side.EARLIER_DAYS:
        return change
    if right_side is None:
        question = f"The data cannot show which are right, the new {noun} or the earlier ones, so please confirm"
        return replace(change, detail=f"{change.detail}. {question}")
    last_day = context.passed_days[-1].fleet.day
    detail = (
        f"The feed seems to have been mended. Its {noun} up to {last_day:%b} {last_day.day} were about "
        f"{earlier_error}. Those days were published, and should be sent again"
    )
    return replace(change, is_proven=False, detail=detail, cause=None, ends_reference=True)
