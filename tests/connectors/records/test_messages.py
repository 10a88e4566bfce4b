"""A message gives the same records whatever it is batched with."""

import json

from hypothesis import given
from hypothesis import strategies as st

from quarterhour.connectors.records.from_messages import LEAST_MESSAGES_FOR_ARROW, parse_messages
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.journal import JournalEntry

USUAL = {"device_id": "t1", "timestamp": "2021-08-12T18:00:00Z", "cool_minutes": 7.5, "mode": "cool", "model": "A"}
VALUES = st.sampled_from(
    [None, "", "007", "x", 7, 1.50, -3, 1e30, 10**25, True, 1628791200, "2021-08-12 14:00", [1], {}]
)
CHANGES = st.dictionaries(st.sampled_from([*USUAL, "Cool Minutes", "other"]), VALUES, max_size=2)
DAMAGE = st.sampled_from([b"", b"", b"", b"\n", b"}", b"\xff"])


def outcome(entries, settings):
    parsed, _ = parse_messages(entries, settings, 0)
    rows = [{k: v for k, v in row.items() if v is not None and v == v} for row in parsed.records.to_pylist()]
    return list(zip(parsed.lines.tolist(), rows, strict=True)), parsed.rejected


@given(
    CHANGES, st.one_of(st.just({}), CHANGES), st.sets(st.sampled_from(list(USUAL)), max_size=1), DAMAGE, st.booleans()
)
def test_a_batch_reads_as_its_messages_do_alone(shared, own, absent, damage, has_id_in_topic):
    usual = {key: value for key, value in USUAL.items() if key not in absent} | shared
    payloads = [json.dumps(usual).encode()] * (LEAST_MESSAGES_FOR_ARROW - 1) + [
        json.dumps(usual | own).encode() + damage
    ]
    entries = [
        JournalEntry(3 * n + 1, "a", "t/unit", 1628791300_000, body, len(body)) for n, body in enumerate(payloads)
    ]
    source = Source(name="a", connector="runtime", timezone="UTC", device_id_level=2 if has_id_in_topic else None)
    settings = ReadSettings(source, Shape.RUNTIME, 0)
    records, rejected = outcome(entries, settings)
    earlier_records, earlier_rejected = outcome(entries[:-1], settings)
    last_records, last_rejected = outcome(entries[-1:], settings)
    assert records == earlier_records + last_records
    assert rejected == earlier_rejected + last_rejected
