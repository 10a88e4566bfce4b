"""Ten million state changes, against a vectorised pandas script."""

from benchmarks import data
from benchmarks.measure import backfill, command, in_turn, require_same_totals, rival, store_totals, totals

DEVICES, DAYS, CHANGES_A_DAY = 5000, 92, 22


def run(folder, scale, board):
    devices = round(DEVICES * scale)
    data.write_program(folder, "state_change", devices, DAYS)
    for day in range(DAYS):
        data.write_day(folder, data.state_day(devices, day, CHANGES_A_DAY), day)
    print(f"\n{devices:,} window ACs x {DAYS} days: {devices * DAYS * CHANGES_A_DAY:,} state changes")
    script = command(*rival("pandas_states", folder, folder / "pandas.parquet"))
    ours, pandas = in_turn({"backfill": backfill(folder), "pandas script": script}, board.rounds)
    require_same_totals(store_totals(folder), pandas=totals(folder / "pandas.parquet"))
    board.at_most("state changes: time against pandas", ours.seconds / pandas.seconds, 0.35)
    board.at_most("state changes: GB", ours.gigabytes, 2)
