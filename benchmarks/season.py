"""A thermostat season: against its rivals, in other layouts, at other sizes, night by night, and its impacts."""

import shutil
import statistics

from benchmarks import data
from benchmarks.measure import QUARTERHOUR, require_same_totals, rival, store_totals, timed, totals

DEVICES, DAYS = 5000, 92


def run(root, scale, board):
    devices = round(DEVICES * scale)
    folder = _daily(root / "daily", devices, DAYS)
    size = sum(path.stat().st_size for path in (folder / "inbox").iterdir())
    print(f"\n{devices:,} thermostats x {DAYS} days: {devices * DAYS * 96:,} rows, {size / 1e9:.2f} GB of CSV")
    season = _backfill("backfill, daily files", folder)
    pandas = timed("pandas script", rival("pandas_runtime", folder, root / "pandas.parquet"))
    polars = timed("Polars script", rival("polars_runtime", folder, root / "polars"))
    timed("DuckDB query", rival("duckdb_runtime", folder, root / "duckdb.parquet"))
    timed("floor: parse and write", rival("floor", folder, root / "floor"))
    ours = store_totals(folder)
    require_same_totals(
        ours,
        pandas=totals(root / "pandas.parquet"),
        DuckDB=totals(root / "duckdb.parquet"),
        Polars=totals(root / "polars/*.parquet"),
    )
    sizes = {
        name: sum(p.stat().st_size for p in (folder / "store" / name).rglob("*")) / 1e9
        for name in ("intervals", "_state")
    }
    print(f"The store: {sizes['intervals']:.2f} GB of intervals, {sizes['_state']:.2f} GB of state")
    board.at_most("season: time against pandas", season.seconds / pandas.seconds, 0.35)
    board.at_most("season: time against Polars", season.seconds / polars.seconds, 1)
    board.at_most("season: GB", season.gigabytes, 1)

    impacts = timed("impacts, 10 events", [*QUARTERHOUR, "impacts", folder])
    board.at_most("impacts: seconds", impacts.seconds, 15)
    board.at_most("impacts: GB", impacts.gigabytes, 2)
    fitted = timed("regression, 10 events", [*QUARTERHOUR, "impacts", folder, "--method", "regression"])
    board.at_most("regression: seconds", fitted.seconds, 60)
    board.at_most("regression: GB", fitted.gigabytes, 2)
    board.at_most("nothing new: seconds", _backfill("nothing new", folder).seconds, 1.5)
    night = _one_more_day(folder, devices, DAYS)
    board.at_most("one new day: seconds", night.seconds, 12)
    shutil.rmtree(folder)

    for name, write in (("one file", data.write_one_file), ("one file a device", data.write_by_device)):
        folder = root / "layout"
        data.write_program(folder, "runtime", devices, DAYS)
        write(folder, devices, DAYS)
        timing = _backfill(f"backfill, {name}", folder)
        require_same_totals(ours, **{name: store_totals(folder)})
        board.at_most(f"{name}: time against daily files", timing.seconds / season.seconds, 1.5)
        board.at_most(f"{name}: GB", timing.gigabytes, 2)
        shutil.rmtree(folder)

    days = DAYS // 10
    wide = _backfill(f"backfill, {10 * devices:,} devices x {days} days", _daily(root / "wide", 10 * devices, days))
    board.at_most("ten times the devices: GB", wide.gigabytes, 2)
    board.at_most(
        "ten times the devices: time a row against the season",
        wide.seconds / (10 * days) / (season.seconds / DAYS),
        1.25,
    )
    tenth = _backfill(f"backfill, {devices:,} devices x {days} days", _daily(root / "tenth", devices, days))
    board.at_most("the season: time a row against a tenth of it", season.seconds / DAYS / (tenth.seconds / days), 1)
    board.at_most(
        "one new day: time after 92 days against after 9",
        night.seconds / _one_more_day(root / "tenth", devices, days).seconds,
        1.1,
    )


def run_archive(root, scale, board):
    """The season with and without an archive, turn and turn about."""
    folder, times = _daily(root / "daily", round(DEVICES * scale), DAYS), {False: [], True: []}
    plain = (folder / "program.toml").read_text()
    print()
    for is_kept in [False, True] * 3:
        for name in ("store", "archive"):
            shutil.rmtree(folder / name, ignore_errors=True)
        (folder / "program.toml").write_text('archive = "archive"\n' * is_kept + plain)
        times[is_kept].append(_backfill(f"backfill, {'with' if is_kept else 'without'} an archive", folder).seconds)
    archive, inbox = (sum(p.stat().st_size for p in (folder / name).rglob("*")) for name in ("archive", "inbox"))
    board.at_most("archive: time against none", statistics.median(times[True]) / statistics.median(times[False]), 1.25)
    board.at_most("archive: size against the inputs", archive / inbox, 0.333)
    board.at_most("archive: nothing new, seconds", _backfill("nothing new", folder).seconds, 1.5)


def run_million(root, scale, _board):
    """One night of a very large program, for sizing. It has no target, and takes 10 GB to generate."""
    devices = round(1_000_000 * scale)
    print(f"\n{devices:,} thermostats x 1 day: {devices * 96:,} rows")
    _backfill("backfill", _daily(root / "million", devices, 1))


def _daily(folder, devices, days):
    data.write_program(folder, "runtime", devices, days)
    for day in range(days):
        data.write_day(folder, data.runtime_day(devices, day), day)
    return folder


def _one_more_day(folder, devices, days):
    """The median of three nights."""
    timings = []
    for day in range(days, days + 3):
        data.write_day(folder, data.runtime_day(devices, day), day)
        timings.append(_backfill(f"one new day, after {day}", folder))
    return sorted(timings, key=lambda timing: timing.seconds)[1]


def _backfill(label, folder):
    return timed(label, [*QUARTERHOUR, "backfill", folder])
