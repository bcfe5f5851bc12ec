import pytest

import modbus_aio as mb


@pytest.fixture
def store():
    return mb.DataStore(
        holding_registers={0: [0xC41C, 0x6000, 0x7FC0, 0, 0xFF80, 0, 0x4869, 0x2100], 100: list(range(300))},
        input_registers={0: [0x3DCC, 0xCCCD]},
        coils={0: [True, False, True]},
        discrete_inputs={0: [False, True]},
    )


@pytest.fixture
def meter():
    return mb.Simulator(mb.load_profile("ldg"), {"flow_units": "m³/h", "flow_rate": -625.5})


@pytest.fixture
async def url(clean_loop, store, meter):
    async with mb.open_slave("tcp://:0", {1: store, 2: meter}) as slave:
        yield slave.url
