"""A thermostat season: against its rivals, in other layouts, at other sizes, night by night, and as it is read."""

import itertools
import subprocess
import time
import urllib.request
from statistics import median

from benchmarks import data
from benchmarks.measure import (
    QUARTERHOUR,
    backfill,
    command,
    in_turn,
    require_same_totals,
    rival,
    store_totals,
    totals,
)

DEVICES, DAYS, FEW_DAYS = 5000, 92, 9
NOISE = 1.1


def run(root, scale, board):
    folder = _daily(root / "daily", devices := round(DEVICES * scale), DAYS)
    size = _size(folder / "inbox")
    print(f"\n{devices:,} thermostats x {DAYS} days: {devices * DAYS * 96:,} rows, {size:.2f} GB of CSV")
    runs = {
        "backfill": backfill(folder),
        "Polars script": command(*rival("polars_runtime", folder, root / "polars")),
        "pandas script": command(*rival("pandas_runtime", folder, root / "pandas.parquet")),
        "floor: parse and write": command(*rival("floor", folder, root / "floor")),
    }
    season, polars, pandas, _ = in_turn(runs, board.rounds)
    require_same_totals(
        store_totals(folder), pandas=totals(root / "pandas.parquet"), Polars=totals(root / "polars/*.parquet")
    )
    intervals, state = (_size(folder / "store" / name) for name in ("intervals", "_state"))
    print(f"The store: {intervals:.2f} GB of intervals, {state:.2f} GB of state")
    board.at_most("season: time against pandas", season.seconds / pandas.seconds, 0.35)
    board.at_most("season: time against Polars", season.seconds / polars.seconds, 1)
    board.at_most("season: GB", season.gigabytes, 1)
    _time_readers(folder, board)
    _time_nights(folder, _daily(root / "short", devices, FEW_DAYS), devices, board)


def run_layouts(root, scale, board):
    devices = round(DEVICES * scale)
    daily, wide = _daily(root / "daily", devices, DAYS), _daily(root / "wide", 10 * devices, FEW_DAYS)
    layouts = {"one file": root / "one", "a file a device": root / "devices"}
    for folder, write in zip(layouts.values(), (data.write_one_file, data.write_by_device), strict=True):
        data.write_program(folder, "runtime", devices, DAYS)
        write(folder, devices, DAYS)
    print()
    folders = {"a file a day": daily, f"{10 * devices:,} devices x {FEW_DAYS} days": wide} | layouts
    season, widened, *others = in_turn({label: backfill(folder) for label, folder in folders.items()}, board.rounds)
    require_same_totals(store_totals(daily), **{name: store_totals(folder) for name, folder in layouts.items()})
    for name, timing in zip(layouts, others, strict=True):
        board.at_most(f"{name}: time against daily files", timing.seconds / season.seconds, 1.5)
    by_row = widened.seconds / (10 * FEW_DAYS) / (season.seconds / DAYS)
    board.at_most("ten times the devices: time a row against the season", by_row, 1.25)
    board.at_most("any layout: GB", max(timing.gigabytes for timing in (widened, *others)), 2)


def run_options(root, scale, board):
    """The season with an archive, and with the temperature curve."""
    plain, kept, curved = (_daily(root / name, round(DEVICES * scale), DAYS) for name in ("plain", "kept", "curved"))
    program = (plain / "program.toml").read_text()
    (kept / "program.toml").write_text(f'archive = "archive"\n{program}')
    (curved / "program.toml").write_text(f'{program}temperature_curve = "central_ac"\n')
    print()
    runs = {"backfill": backfill(plain), "with an archive": backfill(kept), "with the curve": backfill(curved)}
    without, archived, _ = in_turn(runs, board.rounds)
    print(f"With the curve: {_size(curved / 'store/intervals'):.2f} GB of intervals")
    board.at_most("archive: time against none", archived.seconds / without.seconds, 1.25)
    board.at_most("archive: size against the inputs", _size(kept / "archive") / _size(kept / "inbox"), 0.333)
    (idle,) = in_turn({"nothing new": backfill(kept, afresh=False)}, board.rounds)
    board.at_most("archive: nothing new, seconds", idle.seconds, 1.5)


def run_million(root, scale, board):
    """One night of a very large program. The gate looks back 28 days, and keeps as much of an hour as of a day."""
    devices = round(1_000_000 * scale)
    print(f"\n{devices:,} thermostats")
    data.write_program(root, "runtime", devices, 0)
    for day in range(28):
        data.write_day(root, data.runtime_day(devices, day, slots=range(60, 64)), day)
    backfill(root)("28 days of one hour each")
    data.write_day(root, data.runtime_day(devices, 28), 28)
    board.at_most("a million devices: GB", backfill(root, afresh=False)("then a whole day").gigabytes, 2)


def _time_readers(folder, board):
    runs = {
        "impacts, 10 events": command(*QUARTERHOUR, "impacts", folder),
        "regression, 10 events": command(*QUARTERHOUR, "impacts", folder, "--method", "regression"),
        "explain": command(*QUARTERHOUR, "explain", folder, "T000007", "2021-08-12 14:00"),
        "nothing new": backfill(folder, afresh=False),
    }
    timings = in_turn(runs, board.rounds)
    for name, timing, seconds in zip(runs, timings, (15, 60, 2, 1.5), strict=True):
        board.at_most(f"{name}: seconds", timing.seconds, seconds)
    board.at_most("any of these: GB", max(timing.gigabytes for timing in timings), 2)
    board.at_most("the explorer's slowest page: seconds", _slowest_page(folder, board.rounds), 1)


def _slowest_page(folder, rounds):
    pages = ["", "day?manufacturer=OEM+A&day=2021-08-12", "device?id=T000007&day=2021-08-12", "events"]
    pages += ["interval?id=T000007&time=2021-08-12+14:00", "event?start=2021-08-12+16:00"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def seconds(url):
        began = time.perf_counter()
        opener.open(url).read()
        return time.perf_counter() - began

    with subprocess.Popen([*QUARTERHOUR, "serve", folder, "--port", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            print(f"The explorer has the events' sheds {seconds(url + 'events'):.1f} s after it starts")
            return max(median(seconds(url + page) for _ in range(rounds)) for page in pages)
        finally:
            server.terminate()


def _time_nights(season, short, devices, board):
    def night_of(folder, first):
        days = itertools.count(first)

        def run(label):
            day = next(days)
            data.write_day(folder, data.runtime_day(devices, day), day)
            return backfill(folder, afresh=False)(label)

        return run

    backfill(short)(f"backfill, {FEW_DAYS} days")
    runs = {f"one new day after {days}": night_of(folder, days) for folder, days in ((season, DAYS), (short, FEW_DAYS))}
    late, early = in_turn(runs, 2 * board.rounds - 1)
    board.at_most("one new day: seconds", late.seconds, 12)
    board.at_most(f"one new day: time after {DAYS} days against after {FEW_DAYS}", late.seconds / early.seconds, NOISE)


def _daily(folder, devices, days):
    data.write_program(folder, "runtime", devices, days)
    for day in range(days):
        data.write_day(folder, data.runtime_day(devices, day), day)
    return folder


def _size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*")) / 1e9
