import pytest

import modbus_aio as mb
from modbus_aio import blocking

from ..support.background import PATIENCE, Gated, in_background


@pytest.fixture
def store():
    return Gated()


@pytest.fixture
def url(store):
    meter = mb.Simulator(mb.load_profile("ldg"), {"flow_units": "m³/h", "flow_rate": -625.5})
    with in_background(lambda: mb.open_slave("tcp://:0", {1: store, 2: meter}, grace=0)) as slave:
        yield slave.url


@pytest.fixture
def master(url):
    with blocking.open_master(url, timeout=PATIENCE) as master:
        yield master
