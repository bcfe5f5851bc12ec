"""An async master in the wrong place says so, and names the remedy."""

import asyncio
import socket
import subprocess
import sys
from contextlib import AbstractContextManager

import pytest

import modbus_aio as mb
from modbus_aio._stack.transports.threads import in_thread

from ...support.converter import LINE, behind

REMEDY = r"modbus_aio\.blocking"


@pytest.mark.parametrize(
    "opening", [lambda: mb.open_master("tcp://:1"), lambda: mb.open_slave("tcp://:0", {})]
)
def test_a_plain_with_or_a_missing_await(opening):
    with pytest.raises(TypeError, match=f"write `async with`.*{REMEDY}"), opening():
        pytest.fail("it was entered")
    with pytest.raises(AttributeError, match=f"no 'unit' yet.*Put `await` before.*{REMEDY}"):
        opening().unit(1)
    with pytest.warns(RuntimeWarning, match=f"never awaited.*{REMEDY}") as caught:
        opening()
    assert caught[0].filename == __file__
    opening().close()


async def test_an_open_master_in_a_plain_with(clean_loop):
    async with behind(LINE) as (master, _):
        with pytest.raises(TypeError, match="write `async with`"), master:
            pytest.fail("it was entered")


async def test_an_opening_that_is_cancelled_before_it_starts_is_no_mistake(clean_loop):
    task = asyncio.create_task(mb.open_master("tcp://:1"))
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


CALLS = {
    "read": lambda master: master.unit(1).read_holding_registers(0, 1),
    "shared read": lambda master: master.unit(1, max_age=1).read_holding_registers(0, 1),
    "broadcast": lambda master: master.broadcast.write_register(0, 1),
    "instrument": lambda master: mb.Instrument(master.unit(1), mb.load_profile("ldg")).read(partial=True),
    "reconnect": lambda master: master.reconnect(),
    "close": lambda master: master.close(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
async def test_a_call_from_another_threads_loop_sends_nothing_and_harms_nothing(call, clean_loop):
    async with behind(LINE) as (master, device):
        with pytest.raises(RuntimeError, match=f"other than this one.*run_coroutine_threadsafe.*{REMEDY}"):
            await in_thread(lambda: asyncio.run(call(master)))
        await master.unit(1).read_holding_registers(0, 1)
        assert len(device.asked) == 1


def test_one_asyncio_run_for_each_call():
    program = """if True:
        import asyncio, modbus_aio as mb
        master = asyncio.run(mb.open_master("udp://127.0.0.1:1", lazy=True))
        asyncio.run(master.unit(1).read_coils(0, 1))
    """
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "RuntimeError: the master was opened in an event loop that has ended" in said


def test_what_is_closed_or_is_no_master_does_not_mind_the_loop():
    async def closed():
        async with mb.open_master("udp://127.0.0.1:1") as master:
            return master

    with pytest.raises(mb.LinkError, match="closed"):
        asyncio.run(asyncio.run(closed()).unit(1).read_coils(0, 1))
    slave = asyncio.run(mb.open_slave("tcp://:0", {}))
    asyncio.run(slave.close())
    socket.create_server(slave.address).close()


def test_code_that_takes_either_kind_of_context_manager_still_tells_them_apart():
    opening = mb.open_master("tcp://:1")
    assert not (isinstance(opening, AbstractContextManager) or hasattr(opening, "__enter__"))
    opening.close()
