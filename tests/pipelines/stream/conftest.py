from contextlib import closing

import pytest

from quarterhour.pipelines.stream import polling
from quarterhour.pipelines.stream.publish import publisher
from tests.pipelines.stream.rig import Client
from tests.servers.broker import Broker


@pytest.fixture(autouse=True)
def short_timers(monkeypatch):
    """A stream in this process does not wait for more messages to gather. A `stream_process` has the real timers."""
    monkeypatch.setattr(polling, "POLL_SECONDS", 0.03)
    monkeypatch.setattr(polling, "DRAIN_QUIET_SECONDS", 0)
    monkeypatch.setattr(publisher, "RESTATE_DELAY_SECONDS", 0)


@pytest.fixture
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture
def client(broker):
    with closing(Client(broker)) as client:
        yield client
