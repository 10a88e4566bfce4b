"""Of a rejected JSON message, only what its connector reads is kept. The rest may be personal."""

import json
import threading
from pathlib import Path

import pytest
from pydantic import BaseModel, field_validator

from quarterhour.connectors.api import DeviceType, InputFile, MessageConnector, Shape, UnreadableFile
from quarterhour.connectors.privacy.redaction import Redactor
from quarterhour.connectors.records.from_file import read_whole_file
from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.registry import BUILT_IN, connector_class
from quarterhour.schemas.program.sources import Source
from quarterhour.store.journal import JournalEntry
from tests.helpers import source

FIXTURES = Path(__file__).parent.parent / "fixtures"
NOW = 1_700_000_000_000
FLAT_PERSONAL = {"occupant": "Jo Smith", "phone": 8605551234}
PERSONAL = FLAT_PERSONAL | {
    "address": {"line1": "12 Elm St"},
    "people": ["Jo Smith", {"first": "Jo Smith"}],
    "Jo Smith": {"8605551234": True},
}
BAD_TIME = {"device_id": "t1", "timestamp": "soon", "cool_minutes": 5}
KEPT_OF_BAD_TIME = '{"device_id": "t1", "timestamp": "soon", "cool_minutes": "5", ...}'
GOOD_LINE = '{"device_id": "t1", "timestamp": "2021-08-12T18:00:00Z", "cool_minutes": 5}'


def assert_nothing_personal(text):
    assert not [word for word in ("smith", "elm", "860555") if word in text.lower()], text


def saved_text(rejections):
    return " ".join(f"{rejection.reason} {rejection.raw}" for rejection in rejections)


def settings_of(name, shape):
    return ReadSettings(Source(name="a", connector=name, timezone="UTC"), shape, NOW)


def read_file(project, text, connector="runtime"):
    """The tally of a file. `connector` is a name or a class."""
    kind = connector_class(connector) if isinstance(connector, str) else connector
    settings = settings_of("runtime", kind.shape)
    file = InputFile(project.write("input.json", text), "input.json")
    _, tally = read_whole_file(file, kind(settings.source), settings, 0)
    return tally


def read_payloads(*payloads, connector="runtime", size=0):
    entries = [JournalEntry(n + 1, "a", "t/a", NOW, body, size or len(body)) for n, body in enumerate(payloads)]
    return parse_messages(entries, settings_of(connector, connector_class(connector).shape), 0)[0]


def test_a_backfill_saves_nothing_personal_and_still_shows_the_fault(project):
    project.write("a/1.jsonl", f"{GOOD_LINE}\n{json.dumps(BAD_TIME | PERSONAL)}\n")
    outcome = project.program(source()).backfill()
    (rejected,) = project.intervals("--rejected").to_dict("records")
    assert_nothing_personal(f"{rejected}{project.report}{outcome.err}")
    assert rejected["raw"] == KEPT_OF_BAD_TIME
    assert rejected["reason"].startswith("timestamp 'soon' is not a time")


FILES = {
    "nested lines": f"{GOOD_LINE}\n{json.dumps(BAD_TIME | PERSONAL)}\n",
    "flat lines, which Arrow parses": f"{GOOD_LINE}\n{json.dumps(BAD_TIME | FLAT_PERSONAL)}\n",
    "one object": json.dumps(BAD_TIME | PERSONAL, indent=2),
    "an array": json.dumps([json.loads(GOOD_LINE), BAD_TIME | PERSONAL], indent=2),
}


@pytest.mark.parametrize("form", FILES)
def test_a_file_keeps_the_keys_that_are_read_and_no_other(project, form):
    (rejection,) = read_file(project, FILES[form]).rejected
    assert rejection.raw == KEPT_OF_BAD_TIME


@pytest.mark.parametrize(("extra", "count"), [(PERSONAL, 1), (FLAT_PERSONAL, 60)])
def test_mqtt_keeps_the_keys_that_are_read_and_no_other(extra, count):
    rejected = read_payloads(*[json.dumps(BAD_TIME | extra).encode()] * count).rejected
    assert [rejection.raw for rejection in rejected] == [KEPT_OF_BAD_TIME] * count


@pytest.mark.parametrize(
    ("payload", "kept"),
    [
        (b'{"device_id": "t1", "occupant": "Jo Smith", "timesta', '{"device_id": "t1", ...} ...'),
        (b'{"device_id": "t1", "home": {"tel": 8605551234, "at": "12 Elm', '{"device_id": "t1", ...} ...'),
        (b'{"device_id": "t1, Jo Smith "phone": 8605551234}', "..."),
        (b'{"device_id": "t1"} Jo Smith', '{"device_id": "t1"} ...'),
        (b"{'occupant': 'Jo Smith'}", "..."),
        (b"Jo Smith, 12 Elm St", "..."),
        (b'"Jo Smith"', "..."),
        (b"[8605551234]", "..."),
        (b'{"device_id": "t1", "occupant": "Jo Smith \xe9"}', '{"device_id": "t1", ...}'),
        (b'{"Jo Smith":' * 100, "..."),
    ],
)
def test_a_broken_payload_is_kept_only_up_to_the_damage(payload, kept):
    (rejection,) = read_payloads(payload).rejected
    assert_nothing_personal(rejection.reason)
    assert rejection.raw == kept


def test_an_oversized_payload_keeps_only_the_keys_that_are_read():
    (rejection,) = read_payloads(b'{"device_id": "t1", "occupant": "Jo Smith", "log": "aaa', size=2_000_000).rejected
    assert rejection.raw == '{"device_id": "t1", ...} ...'


def test_a_line_cut_at_any_place_keeps_nothing_personal(project):
    line = json.dumps(PERSONAL | BAD_TIME | {"again": PERSONAL})
    rejected = read_file(project, "\n".join([GOOD_LINE, GOOD_LINE, *(line[:n] for n in range(1, len(line)))])).rejected
    assert len(rejected) == len(line) - 1
    assert_nothing_personal(saved_text(rejected))


def test_an_error_about_a_missing_column_lists_headers_but_no_customer(project):
    message = {"device_id": "t1", "Run Time": 5, "Jo Smith": {"phone": 8605551234}}
    (rejection,) = read_payloads(json.dumps(message).encode()).rejected
    assert "there is no cool_minutes (found: Run Time, ...)" in rejection.reason
    with pytest.raises(UnreadableFile, match="Run Time") as refusal:
        read_file(project, json.dumps(message))
    assert_nothing_personal(f"{rejection.reason} {refusal.value}")


def with_personal_in_every_object(value):
    if isinstance(value, dict):
        return {key: with_personal_in_every_object(member) for key, member in value.items()} | PERSONAL
    return value


def first_message(name):
    line = next((FIXTURES / name).glob("input.json*")).read_text().splitlines()[0]
    return json.loads(line[1:-1].replace('""', '"') if line.startswith('"') else line)


# For each manufacturer, a value in its fixture's first message, and the id of the device.
DAMAGE = {
    "nest": ("2021-08-12T18:00:00Z", "N1"),
    "nest_events": ("2021-08-12T18:20:00Z", "N2"),
    "lg_thinq": ("2021-08-12T18:00:00Z", "L1"),
    "frigidaire": ("2021-08-12T18:00:00Z", "F1"),
    "smartthings": ("2021-08-12T18:00:00Z", "S1"),
    "smartthings_states": ("2021-08-12T18:00:00Z", "S2"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_manufacturers_message_keeps_its_device_and_its_fault_and_nothing_personal(name):
    time, device = DAMAGE[name]
    text = json.dumps(with_personal_in_every_object(first_message(name))).replace(time, "soon")
    (rejection,) = read_payloads(text.encode(), connector=name).rejected
    assert_nothing_personal(saved_text([rejection]))
    assert '"soon"' in rejection.raw
    assert device in rejection.raw


@pytest.mark.parametrize("name", [name for name in BUILT_IN if issubclass(connector_class(name), MessageConnector)])
def test_no_connector_keeps_anything_of_a_message_in_another_format(name):
    rejected = read_payloads(json.dumps(PERSONAL).encode(), connector=name).rejected
    assert [rejection.raw for rejection in rejected] == ["{...}"]
    assert_nothing_personal(saved_text(rejected))


def test_a_reason_that_quotes_nothing_is_kept_word_for_word(project):
    message = with_personal_in_every_object(first_message("lg_thinq"))
    del message["timestamp"]
    (rejection,) = read_file(project, json.dumps(message), "lg_thinq").rejected
    assert rejection.reason == "LG's reports carry no time. Add a top-level 'timestamp' to each when you save it"
    assert '"deviceId": "L1"' in rejection.raw
    assert_nothing_personal(rejection.raw)


def test_a_key_that_is_read_in_one_message_is_left_out_where_it_is_not_read():
    events = [
        {"applianceId": "F1", "timestamp": "soon", "property": name, "value": value}
        for name, value in (("mode", "COOL"), ("applianceName", "Jo Smith"))
    ]
    read, unread = read_payloads(*(json.dumps(event).encode() for event in events), connector="frigidaire").rejected
    assert '"value": "COOL"' in read.raw
    assert_nothing_personal(unread.raw)


@pytest.mark.parametrize("key", ["applianceState", "mode"])
def test_an_object_in_place_of_a_word_is_not_quoted(key):
    message = {"applianceId": "F1", "timestamp": "2021-08-12T18:00:00Z", key: {"owner": "Jo Smith"}}
    parsed = read_payloads(json.dumps(message).encode(), connector="frigidaire")
    assert parsed.rejected[0].reason.startswith(f"{key} must be a single value")
    assert_nothing_personal(f"{saved_text(parsed.rejected)} {parsed.observations.notes}")


class Usage(BaseModel):
    serial: str
    joules: float


class QuotingUsage(BaseModel):
    address: dict

    @field_validator("address")
    @classmethod
    def refuse(cls, address):
        raise ValueError(f"cannot place {address}")


def fail(reason):
    raise ValueError(reason)


def row(message, **cells):
    return [{"device_id": message["serial"], "timestamp": "soon", "wh": 1} | cells]


def acme(translate):
    """Another package's connector, with this function of the message as its `translate`."""

    class Acme(MessageConnector):
        shape, device_type = Shape.ENERGY, DeviceType.HPWH
        detect = classmethod(lambda cls, sample: False)

        def translate(self, message):
            return translate(message)

    return Acme


ACME_MESSAGE = {"serial": "A-1", "joules": "lots"} | PERSONAL
# How a connector translates that message, and what must be left of the reason and the text.
THIRD_PARTIES = {
    "validates": (Usage.model_validate, ["joules: Input should be", '{"serial": "A-1", "joules": "lots", ...}']),
    "converts": (lambda message: float(message["joules"]), ["to float: 'lots'", '"joules": "lots"']),
    "takes keys out": (lambda message: float(message.pop("joules")), ["to float: 'lots'", '"joules": "lots"']),
    "quotes the message": (lambda message: fail(f"cannot read {message}"), ["cannot read"]),
    "quotes it as JSON": (lambda message: fail(f"cannot read {json.dumps(message).upper()[:70]}"), ["cannot read"]),
    "quotes an object": (QuotingUsage.model_validate, ["address: cannot place"]),
    "quotes a list": (lambda message: fail(f"too many: {message['people']}"), ["too many:"]),
    "passes every key on": (lambda message: row(message, **message), ["'soon' is not a time", '"serial": "A-1"']),
    "touches every value": (lambda message: row(message, model=len(str(message))), ['"serial": "A-1"']),
    "gives an object as a cell": (lambda message: row(message, timestamp=message["address"]), ["is not a time"]),
    "gives an object as an id": (lambda message: row(message, device_id=message["address"]), ["device_id is missing"]),
}


@pytest.mark.parametrize("habit", THIRD_PARTIES)
def test_another_packages_connector_keeps_the_fault_and_nothing_personal(project, habit):
    translate, useful_parts = THIRD_PARTIES[habit]
    saved = saved_text(read_file(project, json.dumps(ACME_MESSAGE), acme(translate)).rejected)
    assert_nothing_personal(saved)
    for part in useful_parts:
        assert part in saved


def test_a_number_that_is_not_read_is_left_out_of_a_reason_that_quotes_the_message():
    def translate(message):
        raise ValueError(f"cannot read {message}")

    with pytest.raises(ValueError, match="8605551234") as raised:
        translate(FLAT_PERSONAL)
    _, reason = Redactor(translate).redact_with_reason(FLAT_PERSONAL, raised.value)
    assert reason.startswith("cannot read")
    assert_nothing_personal(reason)


def test_a_key_that_is_itself_data_is_left_out(project):
    connector = acme(lambda message: [Usage.model_validate(usage) for usage in message["homes"].values()])
    message = {"homes": {"Jo Smith": {"serial": "A-1", "joules": "lots"}}}
    (rejection,) = read_file(project, json.dumps(message), connector).rejected
    assert rejection.raw == '{"homes": {"...": {"serial": "A-1", "joules": "lots"}}}'


def test_text_that_holds_another_message_is_left_out(project):
    connector = acme(lambda message: row(json.loads(message["body"])))
    (rejection,) = read_file(project, json.dumps({"body": json.dumps(ACME_MESSAGE)}), connector).rejected
    assert rejection.raw == '{"body": "..."}'


@pytest.mark.parametrize("cannot_be_copied", [None, threading.Lock()])
def test_a_connector_that_remembers_is_not_disturbed_by_a_rejection(project, cannot_be_copied):
    class Counting(acme(None)):
        def __init__(self, source):
            super().__init__(source)
            self.calls, self.lock = 0, cannot_be_copied

        def translate(self, message):
            self.calls += 1
            return row(message, timestamp=f"call {self.calls}", wh=float(message["joules"]))

    lines = [json.dumps(ACME_MESSAGE), json.dumps(ACME_MESSAGE | {"joules": 1})]
    rejected = read_file(project, "\n".join(lines), Counting).rejected
    assert "'call 2' is not a time" in rejected[1].reason
    assert_nothing_personal(saved_text(rejected))


def test_a_device_can_be_found_for_erasing_even_where_its_id_is_left_out():
    (rejection,) = read_payloads(b'{oops, "device_id": "t1"}').rejected
    assert "t1" not in saved_text([rejection])
    assert '"t1"' in rejection.searchable_text
