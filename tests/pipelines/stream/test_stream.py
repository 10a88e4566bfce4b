"""The whole stream, from devices' messages through a real broker to the store and a subscriber."""

import re
import urllib.error
from contextlib import ExitStack, closing

import numpy as np
import pandas as pd
import pytest

from quarterhour.demo.broker import free_port
from quarterhour.pipelines.stream import polling
from quarterhour.schemas.errors import StoreBusy
from tests.helpers import eventually, runtime_day, section, table, times
from tests.pipelines.stream.rig import (
    Client,
    at,
    fetch,
    journaled_count,
    kw_of,
    live_source,
    quarter_hours,
    ran,
    streaming,
)
from tests.servers.broker import Broker


def test_closed_intervals_are_stored_and_published_and_a_late_record_restates(project, broker, client):
    project.program(live_source(), broker.section(lateness_seconds=600))
    with streaming(project):
        client.send("telemetry/a", [ran("t1", "18:00", 5), ran("t2", "18:00", 15)], ran("t1", "18:15", 10))
        eventually(lambda: client.kw == {("t1", at("18:00")): 1, ("t2", at("18:00")): 3})
        assert kw_of(project.intervals()) == client.kw  # 18:15 stays open for ten more minutes

        client.send("telemetry/a", ran("t1", "18:00", 5), ran("t2", "18:00", 7.5))
        eventually(lambda: client.kw[("t2", at("18:00"))] == 1.5)
    client.catch_up()
    first, _, restated = client.rows  # the copy of t1's record published nothing
    assert restated["flags"] == "restated"
    assert restated["revision"] > first["revision"]
    assert list(first) == [*project.intervals().columns, "revision", "withdrawn"]
    assert {message.qos for message in client.messages} == {1}


def test_bad_messages_are_kept_and_impossible_values_never_go_out(project, broker, client):
    project.program(live_source(), broker.section())
    with streaming(project):
        client.send("telemetry/a", b"{not json", b"\xff\xfe", b"[" + b" " * (1 << 20) + b"]", {"device_id": "t1"})
        client.send("telemetry/a", [ran("t1", "18:00", 99), ran("t2", "18:00", 5)])
        eventually(lambda: ("new", "out_of_range", "error") in client.findings)
    client.catch_up()
    assert [row["device_id"] for row in client.rows] == ["t2"]
    assert list(project.held().device_id) == ["t1"]
    rejected = project.intervals("--rejected")
    assert len(rejected) == 4
    assert rejected.raw[0] == "..."
    assert "over the limit" in rejected.reason[2]
    project.backfill()
    assert project.intervals("--rejected").equals(rejected)


def test_a_unit_that_stays_on_in_silence_keeps_producing(project, broker, client):
    project.program(live_source("w", "state_change", device_id_level=3), broker.section())
    with streaming(project):
        client.send("telemetry/w/unit-7", {"timestamp": at("18:00"), "power": "on"})
        client.send("telemetry/w/unit-7", {"timestamp": "2021-08-12T18:14:59Z", "mode": "cool"})
        eventually(lambda: client.kw == {("unit-7", at("18:00")): 3})
    project.backfill()
    assert kw_of(project.intervals()) == client.kw


def test_messages_without_a_time_are_stamped_on_receipt_and_retained_ones_passed_over(
    project, broker, client, monkeypatch
):
    def push(device, mode):
        return {"pushType": "DEVICE_STATUS", "deviceId": device, "report": {"operation": {"airConOperationMode": mode}}}

    monkeypatch.setattr(polling, "DRAIN_QUIET_SECONDS", 0.3)  # the stream is stopped with a message on its way
    project.program(live_source("lg", "lg_thinq"), broker.section())
    client.send("telemetry/lg", push("stale", "POWER_ON"), retain=True)
    began = pd.Timestamp.now("UTC").floor("15min")
    with streaming(project):
        client.send("telemetry/lg", push("L1", "POWER_ON"))
        eventually(lambda: journaled_count(project) == 1)  # so that the next message gets a later time
        client.send("telemetry/lg", push("L1", "POWER_OFF"))
    project.backfill()
    rows = project.intervals()
    assert set(rows.device_id) == {"L1"}
    assert began <= pd.Timestamp(rows.interval_start[0]) <= pd.Timestamp.now("UTC")
    project.backfill("--full")
    assert project.intervals().equals(rows)


def test_zeros_stay_held_until_some_runtime_shows(project, broker, client):
    project.program(live_source(), broker.section())
    hot = {"indoor_temp_f": 80, "cool_setpoint_f": 72, "mode": "cool"}
    with streaming(project):
        client.send("telemetry/a", [ran("t1", time, 0, **hot) for time in quarter_hours("18:00", 5)])
        eventually(lambda: ("new", "zero_runtime", "error") in client.findings)
        client.send("telemetry/a", ran("t1", "10:00", 0, "2021-08-13"))  # with no evidence of its own
        eventually(lambda: client.findings.count(("new", "zero_runtime", "error")) == 2)
        assert client.kw == {}
        assert len(project.held()) == 6
        client.send("telemetry/a", ran("t1", "10:15", 5, "2021-08-13"))
        eventually(lambda: ("cleared", "zero_runtime", "error") in client.findings)
    assert client.kw == {("t1", at("10:00", "2021-08-13")): 0, ("t1", at("10:15", "2021-08-13")): 1}


def meters_with_history(project, broker, last_day_factor=1):
    """Twelve meters have sent five days in files, and now begin to stream."""
    chance = np.random.default_rng(0)
    rows = [
        (f"m{number}", time, round(chance.uniform(0.1, 0.5) * (last_day_factor if "08-11" in time else 1), 3))
        for number in range(12)
        for time in times("2021-08-07", 5 * 96)
    ]
    project.write("m/1.csv", table("device_id,timestamp,kwh", *rows))
    project.program(
        live_source("m", "energy", files="m/*", device_type="meter", connected_load_kw=None), broker.section()
    ).backfill()


def steady_readings(quarters, factor=1):
    return [
        {"device_id": f"m{number}", "timestamp": at(time), "kwh": factor * (0.2 + number / 100)}
        for time in quarter_hours("04:00", quarters)
        for number in range(12)
    ]


def test_a_frozen_feed_is_found_and_withdrawn_before_the_day_is_over(project, broker, client):
    meters_with_history(project, broker)
    with streaming(project):
        client.send("telemetry/m", [*steady_readings(1, factor=2), *steady_readings(8)[12:]])
        eventually(lambda: len(client.kw) == 12 * 8)
        client.send("telemetry/m", steady_readings(15)[12 * 8 :])
        eventually(lambda: ("new", "frozen_feed", "error") in client.findings)
    client.catch_up()
    assert {time for _, time in client.kw} == {at("04:00"), at("04:15")}  # up to the last real reading


def test_a_hold_that_a_backfill_opened_goes_on_in_the_stream(project, broker, client):
    meters_with_history(project, broker, last_day_factor=1000)
    with streaming(project):
        client.send("telemetry/m", steady_readings(2, factor=1000))
        eventually(lambda: ("new", "scale_change", "error") in client.findings)
    client.catch_up()
    assert client.kw == {}


def test_silence_is_reported_and_cleared(project, broker, client):
    project.program(live_source(), broker.section(silence_minutes=0.005))
    with streaming(project):
        eventually(lambda: client.findings == [("new", "stale_source", "error")])
        client.send("telemetry/a", ran("t1", "18:00", 5))
        eventually(lambda: ("cleared", "stale_source", "error") in client.findings)


def test_a_backfill_beside_the_stream_compacts_and_doubles_nothing(project, broker, client):
    project.write("a/1.csv", runtime_day("2021-08-11"))
    project.program(live_source(files="a/*"), broker.section())
    with streaming(project):
        with pytest.raises(StoreBusy, match="another stream is already running"), streaming(project):
            pass
        client.send("telemetry/a", *(ran("t1", time, 5) for time in quarter_hours("12:00", 12)))
        eventually(lambda: len(client.kw) == 12)
        assert len(list(project.store.glob("intervals/date=2021-08-12/*"))) == 3
        project.backfill()
        assert len(list(project.store.glob("intervals/date=2021-08-12/*"))) == 1
        client.send("telemetry/a", *(ran("t1", time, 10) for time in quarter_hours("15:00", 4)))
        eventually(lambda: len(client.kw) == 16)
    streamed = project.intervals()
    assert len(streamed) == 96 + 16
    project.backfill()
    assert project.intervals().equals(streamed)
    (account,) = project.report["sources"]
    assert account["read"] == 112
    assert account["used"] == 112


def test_metrics_count_messages_and_health_follows_the_connection(project, broker, client):
    port = free_port()
    project.program(live_source(), broker.section(metrics_port=port))

    with streaming(project):
        client.send("telemetry/a", ran("t1", "18:00", 5), b"?")
        expected = {
            "quarterhour_connected 1.0",
            'quarterhour_messages_total{outcome="accepted",source="a"} 1.0',
            'quarterhour_messages_total{outcome="rejected",source="a"} 1.0',
            'quarterhour_intervals_total{outcome="published",source="a"} 1.0',
        }
        eventually(lambda: expected <= set(fetch(port, "/metrics").splitlines()))
        eventually(lambda: re.search(r'quarterhour_lag_seconds\{source="a"\} \d', fetch(port, "/metrics")))
        assert fetch(port, "/health") == "ok\n"
        broker.__exit__()
        eventually(lambda: "quarterhour_connected 0.0" in fetch(port, "/metrics"))
        with pytest.raises(urllib.error.HTTPError, match="503"):
            fetch(port, "/health")


def test_the_stream_is_ready_only_once_a_late_broker_has_come_up(project, tmp_path_factory, caplog):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    project.program(live_source(), broker.section())
    with ExitStack() as stack:
        stack.push(broker)  # stops the broker last
        ready = stack.enter_context(streaming(project, wait_until_ready=False))
        eventually(lambda: "Trying again in 0.5 s" in caplog.text)  # the second attempt has failed
        assert not ready.is_set()
        broker.__enter__()
        assert ready.wait(60)
        client = stack.enter_context(closing(Client(broker)))
        client.send("telemetry/a", ran("t1", "18:00", 5))
        eventually(lambda: client.kw == {("t1", at("18:00")): 1})


def test_one_old_message_invents_nothing(project, broker, client):
    project.program(live_source("w", "state_change"), broker.section())
    fleet = [{"device_id": f"w{n}", "timestamp": at(t), "power": "on"} for t in ("18:00", "18:30") for n in range(6)]
    with streaming(project):
        client.send("telemetry/w", fleet)
        eventually(lambda: len(client.kw) == 12)
        client.send("telemetry/w", {"device_id": "w0", "timestamp": at("18:30", "2021-08-02"), "power": "on"})
        eventually(lambda: len(client.kw) > 12)
    client.catch_up()
    assert {time for _, time in client.kw if time < "2021-08-12"} == {at(t, "2021-08-02") for t in ("18:30", "18:45")}
    project.backfill()
    assert kw_of(project.intervals()) == client.kw


def test_an_exclusion_withdraws_what_was_streamed(project, broker, client):
    project.program(live_source(), broker.section())
    with streaming(project):
        client.send("telemetry/a", [ran("t1", "18:00", 5), ran("t2", "18:00", 5)])
        eventually(lambda: len(client.kw) == 2)
        project.write(
            "next.toml", project.file.read_text() + section("[exclusions]", device_id="t2", reason="A test")
        ).replace(project.file)
        eventually(lambda: client.kw == {("t1", at("18:00")): 1})
    assert kw_of(project.intervals()) == client.kw


def test_stored_history_shows_a_dropout_within_half_an_hour_and_a_quiet_night_is_no_alarm(project, broker, client):
    heaters = [f"h{n}" for n in range(12)]
    three_days = times("2021-08-09", 3 * 96)
    rows = [(heater, time, slot % 5 / 20) for heater in heaters for slot, time in enumerate(three_days)]
    project.write("h/1.csv", table("device_id,timestamp,kwh", *rows))
    project.program(live_source("h", "energy", files="h/*"), broker.section()).backfill()

    def send(devices, moments):
        client.send("telemetry/h", [{"device_id": d, "timestamp": at(t), "kwh": 0} for t in moments for d in devices])

    with streaming(project):
        send(heaters, quarter_hours("04:00", 8))
        send(heaters[:5], ["06:00"])
        eventually(lambda: len(client.kw) == 12 * 8 + 5)
        assert [finding for finding in client.findings if finding[1] in ("zero_runtime", "fleet_dropout")] == []
        send(heaters[:5], ["06:15"])
        eventually(lambda: ("new", "fleet_dropout", "error") in client.findings)
