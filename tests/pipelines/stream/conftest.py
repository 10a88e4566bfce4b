from contextlib import closing

import pytest

from tests.pipelines.stream.rig import Client
from tests.servers.broker import Broker


@pytest.fixture
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture
def client(broker):
    with closing(Client(broker)) as client:
        yield client
