"""The table that `--payments` prints, which has a row for each season and device."""

from __future__ import annotations

import pandas as pd

PAYMENT_KEYS = ["season", "device_id", "device_type"]
CENT_DECIMALS = 2


def payment_table(performance: pd.DataFrame, measures: pd.DataFrame, dollars: pd.Series[float]) -> pd.DataFrame:
    """Put each payment beside its counts of events and of lost intervals, and a note if it is unpaid or provisional.

    Args:
        performance: the rows of `measure_performance`.
        measures: the columns that the program's price applies to, such as kWh, indexed by `PAYMENT_KEYS`.
        dollars: the payments, with the same index.
    """
    groups = performance.groupby(PAYMENT_KEYS, dropna=False)
    note = _last_text(performance, "unpaid_reason") + "; " + _last_text(performance, "provisional_note")
    columns = {
        "events": groups.size(),
        "events_measured": groups.is_measured.sum(),
        **{name: measures[name] for name in measures.columns},
        "payment_usd": dollars.round(CENT_DECIMALS),
        "intervals_held": groups.intervals_held.sum(),
        "intervals_missing": groups.intervals_missing.sum(),
        "note": note.astype("str").str.strip("; "),
    }
    return pd.DataFrame(columns).reset_index()


def _last_text(performance: pd.DataFrame, column: str) -> pd.Series[str]:
    """For each season and device, the column's last text that is not blank, or a blank if there is none."""
    texts = performance[column].replace("", None)
    return texts.groupby([performance[key] for key in PAYMENT_KEYS], dropna=False).last().fillna("")
