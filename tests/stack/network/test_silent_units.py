"""What the clients of the command's gateway, or of a site's, see of slow and of dead units."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from types import SimpleNamespace

import pytest

import modbus_aio as mb
from modbus_aio._tools.gateway import GatewayRoute
from modbus_aio.testing import VirtualLine

from ...support.bench import good_reply, join
from ...support.clock import about, now, on_virtual_clock


@asynccontextmanager
async def gateway_to(latencies, *, echo=False):
    """`latencies` has the seconds that each unit takes to answer. Other units are dead.

    A unit gives its reply up if another request comes first, so a reply is heard only if it is waited for.
    """

    def answer(devices, request):
        turn = len(devices.heard)

        def reply():
            if len(devices.heard) == turn:
                devices.node.send(good_reply(request))

        if request[0] in latencies:
            asyncio.get_running_loop().call_later(latencies[request[0]], reply)

    async with AsyncExitStack() as stack:
        line = await stack.enter_async_context(VirtualLine(9600))
        devices = await join(line, answer)
        master = await stack.enter_async_context(
            mb.open_master("rtu://line?baud=9600", connect=line.node(echo=echo).connect, retries=0)
        )
        routes = {unit: GatewayRoute(master.unit(unit)) for unit in (1, 9)}

        async def client(timeout):
            network = await stack.enter_async_context(VirtualLine(10**6))
            await stack.enter_async_context(
                mb.open_slave("tcp://net", routes, connect=network.node().connect)
            )
            return await stack.enter_async_context(
                mb.open_master(
                    "tcp://net", connect=network.node().connect, timeout=timeout, retries=0, guard=0
                )
            )

        yield SimpleNamespace(client=client, devices=devices, routes=routes)


async def outcome(client, unit):
    """The value that is read, or the class of the error."""
    try:
        (value,) = await client.unit(unit).read_holding_registers(5, 1)
    except mb.ModbusError as error:
        return type(error)
    return value


async def until_silent(client, unit):
    assert [await outcome(client, unit) for _ in range(2)] == [mb.GatewayTargetSilent] * 2


@pytest.mark.parametrize("latency", [0.01, 0.8, 0.98])
@on_virtual_clock
async def test_a_slow_unit_answers_from_the_first_request(latency):
    async with gateway_to({1: latency}) as gateway:
        client = await gateway.client(timeout=2)
        assert [await outcome(client, 1) for _ in range(10)] == [1005] * 10


@pytest.mark.parametrize("lost", [0, 3])
@on_virtual_clock
async def test_one_lost_frame_fails_one_request_of_a_slow_unit(lost):
    latencies, outcomes = {}, []
    async with gateway_to(latencies) as gateway:
        client = await gateway.client(timeout=10)
        for turn in range(10):
            latencies[1] = 0.8
            if turn == lost:
                del latencies[1]
            outcomes.append(await outcome(client, 1))
    assert outcomes == [1005] * lost + [mb.GatewayTargetSilent] + [1005] * (9 - lost)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(("sweep", "pause"), [([9], 0), ([9], 60), ([1, 9], 0), ([1, 9], 1)])
@on_virtual_clock
async def test_a_client_hears_of_a_dead_unit_within_its_second(sweep, pause, echo):
    async with gateway_to({1: 0.55}, echo=echo) as gateway:
        client = await gateway.client(timeout=1)
        outcomes = []
        for _ in range(30):
            outcomes.append([await outcome(client, unit) for unit in sweep])
            await asyncio.sleep(pause)
    expected = [1005 if unit == 1 else mb.GatewayTargetSilent for unit in sweep]
    # Until the unit is known to be silent, it may be one that takes a second.
    assert outcomes[3:] == [expected] * 27


@pytest.mark.parametrize("pause", [0, 0.1, 0.25, 0.4, 1])
@on_virtual_clock
async def test_a_dead_unit_does_not_make_the_next_request_of_a_plain_client_late(pause):
    """Our own master holds its requests for a silent unit back for a while, which other clients do not."""
    async with gateway_to({1: 0.55}) as gateway:
        await until_silent(await gateway.client(timeout=10), 9)
        for unit in [1, 9] * 30:
            async with asyncio.timeout(1):
                with pytest.raises(mb.ResponseTimeout) if unit == 9 else nullcontext():
                    await gateway.routes[unit]._forward(bytes.fromhex("03 0005 0001"), "a client")
            if unit == 1:
                await asyncio.sleep(pause)


@on_virtual_clock
async def test_a_write_is_never_sent_after_its_client_has_had_the_exception():
    async with gateway_to({}) as gateway:
        client = await gateway.client(timeout=10)
        await until_silent(client, 9)
        began = now()
        # It has to wait for the guard time after the last timeout.
        with pytest.raises(mb.GatewayTargetSilent):
            await client.unit(9).write_register(0, 1)
        assert now() - began == about(0.3, within=0.01)
        await asyncio.sleep(60)
        assert len(gateway.devices.heard) == 2


@on_virtual_clock
async def test_a_request_whose_client_has_gone_is_dropped():
    async with gateway_to({}) as gateway:
        await until_silent(await gateway.client(timeout=10), 9)
        gateway.routes[9]._forward(bytes.fromhex("06 0000 0001"), "a client").cancel()
        await asyncio.sleep(60)
        assert len(gateway.devices.heard) == 2


@pytest.mark.parametrize(("latency", "most_failures"), [(0.01, 0), (0.8, 0), (0.98, 1)])
@on_virtual_clock
async def test_a_unit_that_comes_back_is_found(latency, most_failures):
    latencies = {}
    async with gateway_to(latencies) as gateway:
        client = await gateway.client(timeout=60)
        for _ in range(20):
            await outcome(client, 9)
        await asyncio.sleep(5)
        latencies[9], outcomes = latency, []
        for _ in range(10):
            outcomes.append(await outcome(client, 9))
            await asyncio.sleep(1)
    assert outcomes[most_failures:] == [9005] * (10 - most_failures)


@on_virtual_clock
async def test_a_unit_that_comes_back_is_found_on_a_line_that_is_always_busy():
    async def keep_asking(client):
        while True:
            await outcome(client, 1)

    latencies = {1: 0.3}
    async with gateway_to(latencies) as gateway:
        client = await gateway.client(timeout=60)
        await until_silent(client, 9)
        others = [asyncio.create_task(keep_asking(await gateway.client(timeout=60))) for _ in range(8)]
        await asyncio.sleep(1)
        latencies[9] = 0.01
        async with asyncio.timeout(40):
            while await outcome(client, 9) != 9005:
                pass
        for task in others:
            task.cancel()
        await asyncio.wait(others)
