"""Our master against a libmodbus slave, and our slave under mbpoll, which is built on libmodbus."""

import asyncio
import signal
from contextlib import suppress

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.peers import mbpoll, mbpoll_target, running
from ...support.wire import contents


@pytest.mark.parametrize("medium", ["rtu", "tcp"])
async def test_our_master(medium, libmodbus_slave):
    async with (
        VirtualLine(115200) as line,
        running(libmodbus_slave, *[line.node().path] * (medium == "rtu")) as peer,
    ):
        port = int(await peer.stdout.readline())
        async with mb.open_master(
            f"tcp://:{port}" if port else line.node().url, timeout=5, retries=0
        ) as master:
            unit = master.unit(17)
            assert await unit.read_input_registers(3, 125) == contents(17, 3, 125)
            assert await unit.read_discrete_inputs(0, 2000) == [at % 3 == 0 for at in range(2000)]
            await unit.write_coils(1, [True, False, True] * 3)
            await unit.write_coil(0, True)
            assert await unit.read_coils(0, 11) == [True] + [True, False, True] * 3 + [False]
            await unit.write_registers(0, range(123))
            await unit.write_register(4, 0x12)
            await unit.mask_write_register(4, 0xF2, 0x25)
            assert await unit.read_write_registers(3, 3, 5, [9]) == [3, 0x17, 9]
            assert (await unit.report_server_id())[1:5] == b"\xffLMB"
            with pytest.raises(mb.IllegalDataAddress):
                await unit.read_holding_registers(1999, 2)
            if medium == "rtu":
                await master.broadcast.write_register(7, 77)
                assert await unit.read_holding_registers(7, 1) == [77]


@pytest.mark.parametrize("medium", ["rtu", "tcp"])
async def test_our_slave(medium):
    store = mb.DataStore(
        coils={0: [False] * 10},
        discrete_inputs={5: [True, False]},
        holding_registers={0: [0] * 10},
        input_registers={0: contents(17, 0, 125)},
    )
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url if medium == "rtu" else "tcp://:0", {17: store}) as slave,
    ):
        options, target = mbpoll_target(slave, line.node() if medium == "rtu" else None)

        def poll(more, *values):
            return mbpoll(f"{options} -a 17 {more}", target, *values)

        assert await poll("-t 3 -r 0 -c 125") == dict(enumerate(contents(17, 0, 125)))
        assert await poll("-t 1 -r 5 -c 2") == {5: 1, 6: 0}
        for table, address, *values in [(4, 1, 7), (4, 2, 8, 9), (0, 1, 1), (0, 2, 0, 1)]:
            assert await poll(f"-t {table} -r {address}", *values) == {}
        assert await poll("-t 4 -r 1 -c 3") == {1: 7, 2: 8, 3: 9}
        assert await poll("-t 0 -r 1 -c 3") == {1: 1, 2: 0, 3: 1}
        assert "Illegal data address" in await poll("-t 4 -r 9 -c 2")
    assert (store.holding_registers[1:4], store.coils[1:4]) == ([7, 8, 9], [True, False, True])


@pytest.mark.parametrize("retries", [0, 2])
async def test_a_slave_that_stalls_for_many_timeouts_never_gives_another_reads_value(
    retries, libmodbus_slave
):
    async with VirtualLine(115200) as line, running(libmodbus_slave, line.node().path) as peer:
        await peer.stdout.readline()
        async with mb.open_master(line.node().url, timeout=0.2, guard=0.4, retries=retries) as master:
            unit, read = master.unit(17), []
            for address in range(30):
                if address == 3:
                    peer.send_signal(signal.SIGSTOP)
                    asyncio.get_running_loop().call_later(1.5, peer.send_signal, signal.SIGCONT)
                with suppress(mb.ModbusError):
                    assert await unit.read_input_registers(address, 1) == contents(17, address, 1)
                    read.append(address)
        assert master.counters.timeouts and max(read) > 20
