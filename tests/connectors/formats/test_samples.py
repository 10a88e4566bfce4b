"""Public files from real devices, against totals summed from their raw columns."""

import re

import pandas as pd
import pytest

from tests.helpers import run, source, table
from tests.samples import SAMPLES, needs_samples

CHICAGO, LOS_ANGELES = "America/Chicago", "America/Los_Angeles"
pytestmark = needs_samples

TOTALS = [  # pattern, zone, hours observed, kWh
    ("ecobee/report-*-2023-06-19-*.csv", CHICAGO, 168, 22.75),
    ("ecobee/report-*-2023-11-04-*.csv", CHICAGO, 854 / 12, 0),
    ("ecobee/through-excel.csv", CHICAGO, 668 / 12, 19.675),
    ("nest/HvacRuntime.jsonl", None, 72, 27.753),
    ("epa_thermostat/metadata.csv", None, 8531, 5594.595),
    ("green_button/pge.xml", None, 24, 29.8346),
    ("green_button/nist.xml", None, 362, 291.018),
    ("green_button/opower-dst.csv", LOS_ANGELES, 143, 51.40),
]


def convert(pattern, zone=None):
    return run("convert", *SAMPLES.glob(pattern), "--load-kw", 3, *(["--timezone", zone] if zone else []))


@pytest.mark.parametrize(("pattern", "zone", "hours", "kwh"), TOTALS)
def test_convert_gives_the_totals(pattern, zone, hours, kwh):
    outcome = convert(pattern, zone)
    assert outcome.status == 0
    rows = outcome.rows
    assert rows.coverage.sum() / 4 == pytest.approx(hours, abs=0.0005)
    assert rows.kwh.sum() == pytest.approx(kwh, abs=0.0005)


@pytest.mark.parametrize(("pattern", "zone", "hours", "kwh"), TOTALS[:3])
def test_a_backfill_gives_the_ecobee_totals(project, pattern, zone, hours, kwh):
    project.program(source("a", "ecobee", files=str(SAMPLES / pattern), connected_load_kw=3), timezone=zone).backfill()
    rows = project.intervals()
    assert rows.coverage.sum() / 4 == pytest.approx(hours)
    assert rows.kwh.sum() == pytest.approx(kwh)
    assert not project.findings("duplicate_timestamps")


@pytest.mark.parametrize("name", ["AOSmith50_Shed_log.csv", "Rheem50_Shed.csv"])
def test_each_full_cta2045_interval_is_within_half_a_kw_of_the_clamp_meter(name):
    records = re.findall(
        r"(\w{3} \w{3} +\d+ [\d:]+ \d{4})((?:, *[\d.]+)+?)(?=\w{3} |,? *$)",
        (SAMPLES / "cta2045" / name).read_text(),
        re.M,
    )
    fields = {time: numbers.split(",")[1:] for time, numbers in records}
    # The clamp meter's W follows the commodities, which have three fields each.
    clamp = pd.Series({time: float(f[len(f) // 3 * 3]) / 1000 for time, f in fields.items() if len(f) % 3})
    clamp.index = pd.to_datetime(clamp.index, format="%a %b %d %H:%M:%S %Y").tz_localize(LOS_ANGELES)
    rows = convert(f"cta2045/{name}", LOS_ANGELES).rows.query("coverage == 1")
    metered = clamp.resample("1s").ffill().resample("15min").mean()[pd.to_datetime(rows.interval_start)]
    error = rows.kw.to_numpy() - metered.to_numpy()
    print(
        f"{len(rows)} intervals: worst {abs(error).max():.3f} kW, mean {abs(error).mean():.3f}, bias {error.mean():.3f}"
    )
    assert len(rows) > 180
    assert abs(error).max() < 0.5


def test_the_ge_unit_is_on_in_energy_saver_with_a_target_of_64(project):
    item = '{"applianceId":"D828C9000001","erd":"0x7A0F","time":"2021-07-28T01:30:00Z","value":"00"}'
    later = f'{{"kind":"publish#erd","item":{item}}}'
    rows = project.convert(f"{(SAMPLES / 'ge_smarthq' / 'messages.jsonl').read_text()}\n{later}\n", "--load-kw", 3).rows
    assert rows[["kw", "setpoint_f"]].values.tolist() == [[3, 64], [3, 64]]


def test_the_energy_star_list_is_a_catalogue(project):
    text = table("device_id,timestamp,cool_minutes,model", "w,2021-08-12 14:00,15,t12wq2s")
    rows = project.convert(text, "--models", SAMPLES / "models" / "energy-star-room-ac.csv").rows
    assert rows[["kw", "flags"]].values.tolist() == [[0.8, "variable_speed"]]


def test_a_report_without_runtime_is_refused():
    assert convert("ecobee/runtime-report-no-runtime.json", CHICAGO).refused("no runtime column")
