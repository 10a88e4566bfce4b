import json
from datetime import date

from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint


def test_a_zero_hold_that_an_earlier_release_saved_stays_open():
    saved = '{"zero_holds": [{"manufacturer": "OEM A", "device_type": "thermostat", "since": "2021-08-12"}]}'
    holds = Checkpoint.model_validate_json(saved).open_holds
    assert list(holds[date(2021, 8, 12)]["OEM A|thermostat"]) == ["zero_day"]


def test_a_checkpoint_is_read_and_saved_under_the_keys_that_stores_have():
    saved = {
        "position": 7,
        "revision": 2,
        "clocks": {"a": {"time": 5, "closed": 4, "leader": "t1", "leader_time": 6, "in_step": ["t1"]}},
        "dirty": [3_600_000],
        "beside_backfill": [7_200_000],
        "outages": {"a": [1]},
        "backfilled": {"2021-08-12": "digest"},
        "exclusions": "digest",
        "open_holds": {},
        "findings": [],
        "silences": [],
    }
    checkpoint = Checkpoint.model_validate_json(json.dumps(saved))
    assert checkpoint.blocks_to_compute == {3_600_000}
    assert json.loads(checkpoint.to_json()) == saved
