import csv
import json
import socket

import pytest

import modbus_aio as mb

from ...support.sunspec import Device, model
from .command import finished, next_line, run, started

INVERTER, CONTROLS = model(103, 50, at_14=12345, at_15=-1), model(123, 24, at_23=-2)


@pytest.fixture
def inverter():
    return Device(INVERTER, CONTROLS)


@pytest.fixture
async def url(clean_loop, inverter):
    units = {1: inverter, 2: Device(model(203, 105, at_18=7), base=0), 3: mb.DataStore()}
    async with mb.open_slave("tcp://127.0.0.1:0", units) as slave:
        yield slave.url


async def test_read(url):
    assert (await run(f"read {url} -p sunspec 103.W")).rows[1] == ["103.W", "1234.5", "W"]
    whole = await run(f"read {url} -p sunspec --setting max_registers=20")
    assert (whole.code, whole.err) == (0, "") and "103.WH is not available" in whole.out


async def test_write(url, inverter):
    assert (await run(f"write {url} -u 1 -p sunspec 123.WMaxLimPct=50")).code == 0
    slip = await run(f"write {url} -u 1 -p sunspec 123.WMaxLimPct=60 103.W=1")
    assert slip.code == 2 and "103.W is read-only" in slip.err
    assert inverter.holding_registers[40059] == 5000


async def test_each_polled_unit_has_its_own_points(url):
    result = await run(f"poll {url} -u 1,2 -p sunspec -n 1 -f csv")
    rows = {row["unit"]: (row["103.W"], row["203.W"]) for row in csv.DictReader(result.out.splitlines())}
    assert rows == {"1": ("1234.5", ""), "2": ("", "7")}


async def test_poll_can_wait_for_the_device(inverter):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        url = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    async with started(f"poll {url} -p sunspec -n 1 --wait 103.W") as process:
        while "waiting for unit 1" not in await next_line(process.stderr):
            pass
        async with mb.open_slave(url, {1: inverter}):
            result = await finished(process)
    assert json.loads(result.out)["values"] == {"103.W": 1234.5}


async def test_a_device_that_is_not_sunspec(url):
    result = await run(f"read {url} -u 3 -p sunspec")
    assert result.code == 6 and "no SunSpec marker" in result.err


@pytest.mark.parametrize("command", ["profile sunspec", "simulate tcp://127.0.0.1:0 -p sunspec"])
async def test_no_device_to_ask(command):
    result = await run(command)
    assert result.code == 2 and "there is none to ask here" in result.err
