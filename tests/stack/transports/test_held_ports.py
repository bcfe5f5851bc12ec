"""A port that this very process holds is told from one that somebody else does."""

import asyncio
import fcntl
import socket
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

import modbus_aio as mb

from ...support.terminal import Adapter

OURS = "this very process"


async def test_a_serial_port_by_any_of_its_names(tmp_path):
    with Adapter(tmp_path / "port") as adapter, Adapter(tmp_path / "other") as other:
        async with mb.open_master(adapter.url) as master, mb.open_master(other.url):
            with pytest.raises(mb.LinkError, match=rf"{OURS} has it open \(.*any number of tasks and units"):
                await mb.open_master(adapter.url)
            with pytest.raises(mb.LinkError, match=f"{OURS} has it open as {adapter.link} "):
                await mb.open_slave(f"rtu://{adapter.link.resolve()}", {1: mb.Handler()})
            reads = (master.unit(each).read_holding_registers(0, 1) for each in (1, 2))
            assert await asyncio.gather(*reads) == [[1000], [2000]]


async def test_a_serial_port_is_not_ours_after_closing_or_after_a_failed_opening(tmp_path):
    with Adapter(tmp_path / "port") as adapter:
        master = await mb.open_master(adapter.url)
        await master.close()
        with pytest.raises(mb.LinkError, match="direction control") as kept:
            await mb.open_master(f"{adapter.url}?rs485=true")
        # As another program would.
        fcntl.flock(adapter.port_fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(mb.LinkError, match="stop the other program"):
            await mb.open_master(adapter.url)
        assert kept.value and not master.connected


async def test_threads_that_open_a_serial_port_at_once(tmp_path):
    together = Barrier(4, timeout=20)

    async def compete(url):
        together.wait()
        try:
            async with mb.open_master(url):
                together.wait()
                return "opened"
        except mb.LinkError as error:
            together.wait()
            return OURS if OURS in str(error) else str(error)

    with Adapter(tmp_path / "port") as adapter, ThreadPoolExecutor(4) as threads:
        for _ in range(10):
            outcomes = threads.map(lambda url: asyncio.run(compete(url)), [adapter.url] * 4)
            assert sorted(outcomes) == ["opened", OURS, OURS, OURS]


@pytest.mark.parametrize(("scheme", "kind"), [("tcp", socket.SOCK_STREAM), ("udp", socket.SOCK_DGRAM)])
async def test_a_port_on_which_we_listen(scheme, kind):
    units = {1: mb.Handler()}
    async with mb.open_slave(f"{scheme}://:0", units) as slave:
        with pytest.raises(mb.LinkError, match=f"already in use by {OURS} .*any number of units"):
            await mb.open_slave(slave.url, units)
        with socket.socket(type=kind) as stranger:
            stranger.bind(("127.0.0.1", 0))
            with pytest.raises(mb.LinkError, match=r"already in use$"):
                await mb.open_slave(f"{scheme}://:{stranger.getsockname()[1]}", units)
    with socket.socket(type=kind) as stranger:
        stranger.bind(("127.0.0.1", int(slave.url.rpartition(":")[2])))
        with pytest.raises(mb.LinkError, match=r"already in use$"):
            await mb.open_slave(slave.url, units)
