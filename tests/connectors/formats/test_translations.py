"""How single messages from each manufacturer become rows, for the kinds of message that no fixture holds."""

import base64
import json

import pytest

from quarterhour.connectors.registry import connector_for
from quarterhour.schemas.program.sources import Source

TIME = "2024-07-09T18:00:00Z"


def translate(connector, message):
    return list(connector_for(Source(name="a", connector=connector)).translate(message))


@pytest.mark.parametrize(("first_end_hour", "start"), [(1, "2024-07-09 00:00:00"), (21, "2024-07-08 20:00:00")])
def test_a_rheem_reply_that_passes_through_midnight_begins_the_evening_before(first_end_hour, start):
    buckets = [{"name": (first_end_hour + hour) % 24, "value": 0.5} for hour in range(24)]
    rows = translate("rheem_econet", {"date": "2024-07-09", "results": {"energy_usage": {"data": buckets}}})
    assert rows[0]["timestamp"] == start


@pytest.mark.parametrize(("is_enabled", "targets"), [(True, [75, 65]), (False, ["unknown", "unknown"])])
def test_an_lg_unit_has_two_setpoints_only_while_they_are_enabled(is_enabled, targets):
    setpoints = {"twoSetEnabled": is_enabled, "coolTargetTemperature": 75, "heatTargetTemperature": 65, "unit": "F"}
    push = {"pushType": "DEVICE_STATUS", "deviceId": "L", "timestamp": TIME, "report": {"twoSetTemperature": setpoints}}
    [row] = translate("lg_thinq", push)
    assert [row["cool_target_f"], row["heat_target_f"]] == targets


@pytest.mark.parametrize(
    ("message", "power"),
    [
        ({"properties": {"reported": {"applianceState": "OFF", "mode": "COOL"}}}, "off"),
        ({"properties": {"reported": {"mode": "COOL"}}}, "on"),
        ({"property": "mode", "value": "COOL"}, None),
        ({"property": "mode", "value": "OFF"}, "off"),
    ],
)
def test_a_frigidaire_mode_means_on_only_in_a_whole_state_that_says_nothing_else(message, power):
    [row] = translate("frigidaire", {"applianceId": "F", "timestamp": TIME, **message})
    assert row["power"] == power


def test_a_smartthings_event_gives_the_same_row_in_a_webhook_and_in_a_history():
    event = {"deviceId": "S", "attribute": "switch", "value": "on"}
    webhook = {"eventData": {"authToken": "secret", "events": [{"eventTime": TIME, "deviceEvent": event}]}}
    expected = [{"device_id": "S", "timestamp": TIME, "power": "on"}]
    assert translate("smartthings_states", webhook) == expected
    assert translate("smartthings_states", {"items": [{"time": TIME, **event}]}) == expected


def test_a_pull_from_pub_sub_gives_the_rows_of_nests_events_and_skips_changes_of_ownership():
    traits = {"sdm.devices.traits.ThermostatHvac": {"status": "COOLING"}}
    events = [
        {"timestamp": TIME, "relationUpdate": {}},
        {"timestamp": TIME, "resourceUpdate": {"name": "enterprises/p/devices/N", "traits": traits}},
    ]
    received = [{"message": {"data": base64.b64encode(json.dumps(event).encode()).decode()}} for event in events]
    [row] = translate("nest_events", {"receivedMessages": received})
    assert row["device_id"] == "N"
    assert row["action"] == "COOLING"
