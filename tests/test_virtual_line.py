import asyncio

import pytest

from modbus_aio.testing import VirtualLine

from .support.bench import join
from .support.clock import about, now, on_virtual_clock


@on_virtual_clock
async def test_everyone_else_hears_a_node_and_it_hears_itself_only_with_echo():
    async with VirtualLine() as line:
        parties = [await join(line) for _ in range(3)]
        await parties[0].ask(b"a")
        parties[0].node.echo = True
        await parties[0].ask(b"b")
    assert [party.heard for party in parties] == [[b"b"], [b"a", b"b"], [b"a", b"b"]]


@pytest.mark.parametrize(("batch", "characters"), [(1, [1, 2, 3, 4, 5]), (2, [2, 3, 5])])
@on_virtual_clock
async def test_pacing(batch, characters):
    async with VirtualLine(1100, paced=True, batch=batch) as line:
        listener, sender, began = await join(line), line.node(), now()
        sender.send(b"abc")
        sender.send(b"de")
        await asyncio.sleep(1)
    assert [time - began for time in listener.times] == about([0.01 * count for count in characters])


@pytest.mark.parametrize(
    ("fault", "heard", "times"),
    [
        ({"delay": 0.2}, [b"abcd"], [0.2]),
        ({"split": 3, "gap": 0.05}, [b"abc", b"d"], [0, 0.05]),
        ({"before": b"\xff", "after": b"\0"}, [b"\xffabcd\0"], [0]),
        ({"corrupt": True}, [b"abbd"], [0]),
        ({"lose": True}, [], []),
    ],
)
@on_virtual_clock
async def test_a_fault_spoils_one_frame(fault, heard, times):
    async with VirtualLine() as line:
        listener, sender, began = await join(line), await join(line), now()
        sender.node.inject(**fault)
        await sender.ask(b"abcd", wait=1)
        await sender.ask(b"next")
    assert listener.heard == [*heard, b"next"]
    assert [time - began for time in listener.times] == about([*times, 1])


@on_virtual_clock
async def test_faults_queue_up_and_can_last_until_healed():
    async with VirtualLine() as line:
        listener, sender = await join(line), line.node()
        sender.inject(after=b"!", frames=2)
        sender.inject(lose=True, frames=None)
        for frame in b"a b c d".split():
            sender.send(frame)
        sender.heal()
        sender.send(b"e")
        await asyncio.sleep(1)
    assert listener.heard == [b"a!", b"b!", b"e"]


def test_a_line_that_is_not_open_says_so():
    with pytest.raises(RuntimeError, match="async with"):
        VirtualLine().node()
