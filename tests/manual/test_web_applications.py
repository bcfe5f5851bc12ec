"""Serves the applications in docs/web-applications.md, with virtual devices behind them."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager

import httpx
import pytest
import uvicorn

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ..support.background import PATIENCE, Gated, in_background
from ..support.manual import ROOT, blocks, table

PAGE = ROOT / "docs/web-applications.md"
FASTAPI, FLASK = blocks(PAGE, "python")


def flowmeter():
    return mb.Simulator(mb.load_profile("ldg"), {"flow_units": "m³/h", "flow_rate": -625.5})


def loaded(code, changes):
    for old, new in changes.items():
        assert old in code
        code = code.replace(old, new)
    exec(code, names := {"__name__": __name__})
    return names


@asynccontextmanager
async def served(url, settings=f"max_age=60, timeout={PATIENCE}"):
    """Gives a client of the application, and the application's globals."""
    names = loaded(
        FASTAPI, {"rtu:///dev/ttyUSB0?baud=19200": url, "timeout=0.3, retries=1, max_age=0.5": settings}
    )
    names["DEADLINE"] = PATIENCE
    server = uvicorn.Server(uvicorn.Config(names["app"], log_config=None, lifespan="on", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        base = f"http://127.0.0.1:{listener.getsockname()[1]}"
        serving = asyncio.create_task(server.serve([listener]))
        try:
            async with httpx.AsyncClient(base_url=base, timeout=PATIENCE, trust_env=False) as client:
                yield client, names
        finally:
            server.should_exit = True
            await serving


async def test_many_visitors_share_one_read_and_a_write_arrives():
    pump = Gated()
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, {1: flowmeter(), 17: pump}) as slave,
        served(url := line.node().url) as (client, _),
    ):
        replies = await asyncio.gather(*(client.get("/points/flow_rate") for _ in range(20)))
        shown = json.loads(*blocks(PAGE, "json"))
        assert all(each.json() | {"time": shown["time"]} == shown for each in replies)
        assert len(replies[0].json()["time"]) == len(shown["time"])
        assert slave.counters.frames_received == 1
        assert (await client.get("/points")).json()["flow_rate"]["value"] == -625.5
        assert (await client.get("/points/nothing")).status_code == 404
        assert [(await client.put("/pump/speed", json=each)).status_code for each in (1500, -1)] == [204, 422]
        assert pump.holding_registers[1] == 1500

        async with served(url) as (second_worker, _):
            assert (await second_worker.get("/points/flow_rate")).status_code == 503
            assert "cannot open" in (await second_worker.get("/points")).json()["flow_rate"]["error"]


async def test_errors_get_the_statuses_in_the_table():
    handler = loaded(FASTAPI, {})["modbus_failed"]
    for status, errors, _ in table(PAGE, "Errors"):
        for name in errors.split("`")[1::2]:
            assert (await handler(None, getattr(mb, name)("why"))).status_code == int(status)


@pytest.mark.parametrize(("units", "status", "maybe"), [({17: mb.DataStore()}, 502, False), ({}, 504, True)])
async def test_a_failed_write_says_whether_it_may_have_happened(units, status, maybe):
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, units),
        served(line.node().url, f"timeout={PATIENCE if units else 0.05}") as (client, _),
    ):
        reply = await client.put("/pump/speed", json=1)
    assert (reply.status_code, reply.json()["maybe_executed"]) == (status, maybe)
    assert reply.json()["detail"].startswith("unit 17, function 6: ")


async def test_a_queued_write_outlives_its_client_but_not_its_deadline():
    reached, gate, written = asyncio.Queue(), asyncio.Event(), asyncio.Queue()

    class Pump(mb.Handler):
        async def write_register(self, address, value):
            reached.put_nowait(value)
            await gate.wait()
            written.put_nowait(value)

    async with mb.open_slave("tcp://:0", {17: Pump()}) as slave, served(slave.url) as (client, names):
        first = asyncio.create_task(client.put("/pump/speed", json=1))
        await reached.get()

        names["DEADLINE"] = 0.05
        late = await client.put("/pump/speed", json=2)
        assert (late.status_code, late.json()["detail"]) == (504, "the deadline has passed")

        names["DEADLINE"] = PATIENCE
        with pytest.raises(httpx.ReadTimeout):
            await client.put("/pump/speed", json=3, timeout=httpx.Timeout(PATIENCE, read=0.3))
        await asyncio.sleep(0.05)
        gate.set()
        assert (await first).status_code == 204
        async with asyncio.timeout(PATIENCE):
            assert [await written.get(), await written.get()] == [1, 3]


def test_flask():
    with in_background(lambda: mb.open_slave("tcp://:0", {1: flowmeter()})) as slave:
        names = loaded(FLASK, {'"tcp://127.0.0.1:5020"': f"{slave.url!r}, timeout={PATIENCE}"})
        with names["master"]:
            assert names["app"].test_client().get("/points").json["flow_rate"]["value"] == -625.5
