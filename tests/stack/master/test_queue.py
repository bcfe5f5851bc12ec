"""Order, limits, cancellation and retries."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import after, healthy, in_turn, master_facing, replying
from ...support.clock import now, on_virtual_clock
from ...support.wire import contents, flip


def start(unit, address=0):
    return asyncio.create_task(unit.read_holding_registers(address, 1))


def asked(device):
    return [(request[0], request[3]) for request in device.heard]


def only(*alive):
    return lambda device, request: request[0] in alive and healthy(device, request)


@on_virtual_clock
async def test_units_take_turns_and_each_keeps_its_order():
    async with master_facing() as (master, device):
        await asyncio.gather(*(start(master.unit(unit), address) for unit in (1, 2) for address in range(3)))
    assert asked(device) == [(1, 0), (2, 0), (1, 1), (2, 1), (1, 2), (2, 2)]


@on_virtual_clock
async def test_higher_priorities_go_first():
    async with master_facing() as (master, device):
        await asyncio.gather(
            *(start(master.unit(1, priority=priority), priority + 1) for priority in (0, -1, 5, 0))
        )
    assert asked(device) == [(1, 6), (1, 1), (1, 1), (1, 0)]


@on_virtual_clock
async def test_a_full_queue_refuses_at_once():
    async with master_facing(max_queue=3) as (master, device):
        tasks = [start(master.unit(1), address) for address in range(3)]
        await asyncio.sleep(0)
        with pytest.raises(mb.QueueFull, match="max_queue") as caught:
            await master.unit(1).write_register(0, 0)
        assert not (caught.value.maybe_executed or device.heard)
        assert await asyncio.gather(*tasks) == [[1000], [1001], [1002]]


@on_virtual_clock
async def test_one_units_backlog_does_not_shut_the_others_out():
    async with master_facing(max_queue=3) as (master, _):
        tasks = [*(start(master.unit(1), address) for address in range(3)), start(master.unit(2))]
        results = await asyncio.gather(*tasks, return_exceptions=True)
    assert [type(result) for result in results] == [list, list, mb.QueueFull, list]


@on_virtual_clock
async def test_a_request_cancelled_in_the_queue_is_never_sent_and_frees_its_place():
    async with master_facing(max_queue=1) as (master, device):
        task = start(master.unit(1), 1)
        await asyncio.sleep(0.001)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        await start(master.unit(1), 2)
    assert asked(device) == [(1, 2)]


@on_virtual_clock
async def test_a_request_cancelled_in_flight_has_its_reply_absorbed():
    async with master_facing(in_turn(after(0.3))) as (master, _):
        with pytest.raises(TimeoutError) as caught:
            await asyncio.wait_for(start(master.unit(1), 1), 0.1)
        assert not isinstance(caught.value, mb.ModbusError)
        assert await start(master.unit(1), 2) == [1002]


@on_virtual_clock
async def test_a_cancelled_request_is_not_retried():
    async with master_facing(None, retries=5) as (master, device):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(start(master.unit(1)), 0.1)
        await asyncio.sleep(10)
    assert len(device.heard) == 1


@on_virtual_clock
async def test_reads_are_retried_at_the_back_of_the_queue():
    script = in_turn(None, healthy, replying(lambda reply: flip(reply, 3)))
    async with master_facing(script, retries=2) as (master, device):
        assert await asyncio.gather(start(master.unit(1)), start(master.unit(2))) == [[1000], [2000]]
        assert master.counters.retries == 2
    assert [unit for unit, _ in asked(device)] == [1, 2, 1, 1]


@pytest.mark.parametrize("fault", [None, replying(lambda reply: flip(reply, 3))])
@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("write_register", (1, 2)),
        ("write_coils", (1, [True])),
        ("read_write_registers", (0, 1, 0, [1])),
        ("request", (b"\x06\0\1\0\2",)),
        ("request", (b"\x2b\x0d\0\0\0",)),
        ("diagnostics", (mb.Diagnostic.CLEAR_COUNTERS,)),
    ],
)
@on_virtual_clock
async def test_a_write_is_not_repeated(fault, method, arguments):
    async with master_facing(in_turn(fault), retries=3) as (master, device):
        with pytest.raises(mb.ModbusError) as caught:
            await getattr(master.unit(1), method)(*arguments)
    assert (len(device.heard), caught.value.maybe_executed) == (1, True)


@on_virtual_clock
async def test_a_write_is_repeated_when_the_caller_opts_in():
    async with master_facing(in_turn(None), retries=1) as (master, device):
        await master.unit(1, retry_writes=True).write_register(1, 2)
    assert len(device.heard) == 2


@pytest.mark.parametrize("dead", [1, 6])
@on_virtual_clock
async def test_silent_units_leave_most_of_a_busy_line_to_the_others(dead):
    answers = []

    async def poll(unit):
        while True:
            try:
                await unit.read_holding_registers(0, 1)
                answers.append(now())
            except mb.ResponseTimeout:
                pass

    async with master_facing(only(1)) as (master, device):
        pollers = [asyncio.create_task(poll(master.unit(unit))) for unit in range(1, 2 + dead)]
        await asyncio.sleep(30)
        answers.clear()
        device.heard.clear()
        await asyncio.sleep(30)
        for poller in pollers:
            poller.cancel()
        assert master.counters.link_losses == 0
    assert len(answers) * 0.012 > 0.75 * 30
    assert {unit for unit, _ in asked(device)} == set(range(1, 2 + dead))


@on_virtual_clock
async def test_a_silent_unit_is_not_held_back_on_an_idle_line_and_recovers():
    async with master_facing(in_turn(*[None] * 5)) as (master, device):
        began = now()
        results = [await asyncio.gather(start(master.unit(1)), return_exceptions=True) for _ in range(6)]
        assert results[-1] == [contents(1, 0, 1)]
        assert device.times[5] - began < 5.1


@on_virtual_clock
async def test_closing_fails_the_waiters():
    async with master_facing(None) as (master, _):
        tasks = [asyncio.create_task(master.unit(1).write_register(0, value)) for value in range(2)]
        await asyncio.sleep(0.1)
    errors = await asyncio.gather(*tasks, start(master.unit(1)), return_exceptions=True)
    assert [(type(error), error.maybe_executed) for error in errors] == [
        (mb.LinkError, True),
        (mb.LinkError, False),
        (mb.LinkError, False),
    ]


@pytest.mark.parametrize(
    ("method", "arguments", "error"),
    [
        ("read_holding_registers", (0, 0), ValueError),
        ("read_holding_registers", (0, 126), ValueError),
        ("read_holding_registers", (-1, 1), ValueError),
        ("read_holding_registers", (65535, 2), ValueError),
        ("read_holding_registers", (1.0, 1), TypeError),
        ("read_input_registers", ("0", 1), TypeError),
        ("read_coils", (0, 2001), ValueError),
        ("write_register", (0, 65536), ValueError),
        ("write_register", (0, -1), ValueError),
        ("write_register", (0, 1.5), TypeError),
        ("write_registers", (0, []), ValueError),
        ("write_registers", (0, [0] * 124), ValueError),
        ("write_registers", (0, b"ab"), TypeError),
        ("write_registers", (0, 5), TypeError),
        ("write_coil", (0, 2), ValueError),
        ("write_coil", (0, "off"), TypeError),
        ("write_coils", (0, [True] * 1969), ValueError),
        ("read_write_registers", (0, 1, 0, [0] * 122), ValueError),
        ("read_file_records", ([(0, 0, 1)],), ValueError),
        ("read_file_records", ([(1, 0, 125)],), ValueError),
        ("write_file_records", ([(1, 9999, [1, 2])],), ValueError),
        ("write_file_records", ([(1, 0, [0] * 123)],), ValueError),
        ("loop_back", (b"odd",), ValueError),
        ("read_device_identification", ("all",), ValueError),
        ("request", (b"",), ValueError),
        ("request", (b"\x83\x02",), ValueError),
        ("request", (bytes([65] * 254),), ValueError),
        ("request", ("03",), TypeError),
        ("call", (b"\x41",), TypeError),
    ],
)
@on_virtual_clock
async def test_a_bad_argument_is_raised_before_anything_is_sent(method, arguments, error):
    async with master_facing() as (master, device):
        with pytest.raises(error):
            await getattr(master.unit(1), method)(*arguments)
        await asyncio.sleep(1)
    assert not device.heard


@on_virtual_clock
async def test_only_writes_are_broadcast():
    async with master_facing() as (master, _):
        assert not hasattr(master.broadcast, "read_coils")
        with pytest.raises(ValueError, match="only writes"):
            await master.broadcast.request(b"\x03\0\0\0\1")


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"timeout": 0}, ValueError, "timeout"),
        ({"timeout": float("nan")}, ValueError, "timeout"),
        ({"timeout": "1"}, TypeError, "timeout"),
        ({"retries": -1}, ValueError, "retries"),
        ({"max_in_flight": 2}, ValueError, "transaction id"),
        ({"quirks": ["swapped"]}, ValueError, "swapped_crc, loose_confirmation"),
        ({"on_frame": asyncio.sleep}, TypeError, "plain function"),
    ],
)
def test_bad_settings(options, error, words):
    with pytest.raises(error, match=words):
        mb.open_master("rtu://port", **options)
