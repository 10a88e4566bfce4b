"""What a competent engineer would write instead. Each runs as its own process: rivals NAME ARGUMENT..."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ZONE = "America/New_York"
QUARTER_MS = 900_000


def pandas_runtime(folder, output):
    import pandas as pd

    rows = _read_with_pandas(folder).drop_duplicates(["device_id", "timestamp"], keep="last")
    rows = rows.merge(pd.read_csv(folder / "enrollment.csv", dtype={"account_id": str}), on="device_id", how="left")
    rows["kw"] = rows.cool_minutes / 15 * rows.connected_load_kw.fillna(2.1)
    rows["kwh"] = rows.kw / 4
    _check_and_write(rows[rows.cool_minutes.between(0, 15)], output)


def pandas_states(folder, output):
    """Each record opens a span. Spans are cut at the quarter hours, and the pieces summed."""
    import numpy as np
    import pandas as pd

    rows = (
        _read_with_pandas(folder)
        .drop_duplicates()
        .sort_values(["device_id", "timestamp"], kind="stable", ignore_index=True)
    )
    rows["start"] = rows.timestamp.dt.as_unit("ms").astype("int64")
    device, ids = pd.factorize(rows.device_id)
    fields = ["power", "mode", "target_temp_f", "ambient_temp_f"]
    state = rows[fields].astype({"power": "category", "mode": "category"}).groupby(device).ffill()
    draws = ((state.power == "on") & (state["mode"] != "fan") & (state.ambient_temp_f > state.target_temp_f)).to_numpy()
    start = rows.start.to_numpy()
    end = rows.start.groupby(device).shift(-1, fill_value=start.max()).to_numpy()

    pieces = np.where(end > start, (end - 1) // QUARTER_MS - start // QUARTER_MS + 1, 0)
    row = np.repeat(np.arange(len(rows)), pieces)
    slot = (start // QUARTER_MS - np.cumsum(pieces) + pieces)[row] + np.arange(len(row))
    observed = np.minimum(end[row], (slot + 1) * QUARTER_MS) - np.maximum(start[row], slot * QUARTER_MS)
    cut = pd.DataFrame({"device": device[row], "slot": slot, "observed": observed, "running": observed * draws[row]})
    quarters = cut.groupby(["device", "slot"], sort=False).sum().reset_index()

    enrolled = pd.read_csv(folder / "enrollment.csv", dtype={"account_id": str})
    enrolled = enrolled.assign(device=ids.get_indexer(enrolled.device_id))
    quarters = quarters.merge(enrolled, on="device", how="left")
    quarters["timestamp"] = pd.to_datetime(quarters.slot * QUARTER_MS, unit="ms", utc=True).dt.tz_convert(ZONE)
    quarters["coverage"] = quarters.observed / QUARTER_MS
    quarters["kwh"] = quarters.running / 3_600_000 * quarters.connected_load_kw
    quarters["kw"] = quarters.kwh / (0.25 * quarters.coverage)
    _check_and_write(quarters.drop(columns=["device", "slot", "observed"]), output)


def polars_runtime(folder, output):
    """A file at a time, with ids and times as categories, and each distinct time parsed once."""
    import polars as pl

    enrolled = pl.read_csv(
        folder / "enrollment.csv", schema_overrides={"account_id": pl.String, "device_id": pl.Categorical}
    )
    output.mkdir(exist_ok=True)
    for path in sorted((folder / "inbox").iterdir()):
        rows = pl.read_csv(path, schema_overrides=dict.fromkeys(["device_id", "timestamp", "mode"], pl.Categorical))
        parsed = pl.col("timestamp").cast(pl.String).str.to_datetime("%Y-%m-%d %H:%M", time_zone=ZONE)
        times = rows.select("timestamp").unique().with_columns(start=parsed)
        rows = rows.unique(["device_id", "timestamp"], keep="last").filter(pl.col("cool_minutes").is_between(0, 15))
        rows = rows.join(times, on="timestamp").join(enrolled, on="device_id", how="left").drop("timestamp")
        kw = pl.col("cool_minutes") / 15 * pl.col("connected_load_kw").fill_null(2.1)
        rows.with_columns(kw=kw, kwh=kw / 4).write_parquet(output / f"{path.stem}.parquet", compression="snappy")


def floor(folder, output):
    import pyarrow.csv
    import pyarrow.parquet

    def copy(path):
        table = pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(use_threads=False))
        pyarrow.parquet.write_table(table, output / f"{path.stem}.parquet")

    output.mkdir(exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(copy, (folder / "inbox").iterdir()))


def bare_paho(port, count):
    """Count messages at QoS 1, and do nothing with them. Prints a line when it has subscribed, and one at the end."""
    import paho.mqtt.client as paho

    client, left = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5), iter(range(count - 1))
    properties = paho.Properties(paho.PacketTypes.CONNECT)
    properties.ReceiveMaximum = 10_000
    client.on_subscribe = lambda *_: print(flush=True)
    client.on_message = lambda *_: next(left, None) is None and client.disconnect()
    client.connect("127.0.0.1", port, properties=properties)
    client.subscribe("telemetry", qos=1)
    client.loop_forever()
    print(flush=True)


def _read_with_pandas(folder):
    import pandas as pd

    files = sorted((folder / "inbox").iterdir())
    rows = pd.concat((pd.read_csv(path, engine="pyarrow") for path in files), ignore_index=True)
    rows["timestamp"] = pd.to_datetime(rows.timestamp).dt.tz_localize(
        ZONE, ambiguous="NaT", nonexistent="shift_forward"
    )
    return rows


def _check_and_write(rows, output):
    """Hold back a manufacturer's day if it is all zeros."""
    day = rows.timestamp.dt.tz_localize(None).dt.floor("D")
    rows[rows.groupby([rows.manufacturer, day]).kw.transform("max") > 0].to_parquet(output, index=False)


if __name__ == "__main__":
    RIVALS = {
        function.__name__: function for function in (pandas_runtime, pandas_states, polars_runtime, floor, bare_paho)
    }
    RIVALS[sys.argv[1]](*(int(argument) if argument.isdigit() else Path(argument) for argument in sys.argv[2:]))
