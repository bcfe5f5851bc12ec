"""`max_age`: what is shared, with whom, and until when."""

import asyncio
import gc
import struct
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import timedelta

import pytest

import modbus_aio as mb
from modbus_aio.testing._ports import MemoryPort

from ...support.clock import about, now, on_virtual_clock
from ...support.converter import LATENCY, LINE, MEDIA, RELABELLER, TIMEOUT, behind
from ...support.wire import mbap


class Registers:
    """Each register of each unit holds what was last written to it, plus 1000 for each read so far."""

    def __init__(self):
        self.reads, self.written = 0, {}

    def __call__(self, unit, pdu):
        code, address, count = struct.unpack_from(">BHH", pdu)
        if code == 6:
            self.written[address] = count
            return pdu if unit else None
        if address == 99:
            return bytes([code | 0x80, 2])
        self.reads += 1
        values = (1000 * (self.reads % 60) + self.written.get(address + at, 0) for at in range(count))
        return struct.pack(f">BB{count}H", code, 2 * count, *values)


def sharing(max_age, url=LINE, plan=None, **settings):
    return behind(url, plan, Registers(), max_age=max_age, **settings)


def read(unit, address=0, count=1):
    return asyncio.create_task(unit.read_holding_registers(address, count))


async def in_flight(device, requests=1):
    while len(device.asked) < requests:
        await asyncio.sleep(LATENCY / 20)


@on_virtual_clock
async def test_nothing_is_shared_by_default():
    async with behind(LINE, answer=Registers()) as (master, _):
        assert await asyncio.gather(*(read(master.unit(1)) for _ in range(3))) == [[1000], [2000], [3000]]
        assert master.counters.shared_reads == 0


@pytest.mark.parametrize("url", MEDIA)
@on_virtual_clock
async def test_with_0_a_read_joins_only_one_that_has_not_been_sent(url):
    async with sharing(0, url) as (master, device):
        first = read(master.unit(1))
        await in_flight(device)
        later = await asyncio.gather(*(read(master.unit(1)) for _ in range(2000)))
        assert (await first, later) == ([1000], [[2000]] * 2000)
        assert await read(master.unit(1)) == [3000]
        assert (master.counters.shared_reads, master.unit(1).counters.shared_reads) == (1999, 1999)


@on_virtual_clock
async def test_the_age_counts_from_the_request_and_not_from_the_reply():
    async with sharing(0.5, plan={0: (0.3,)}) as (master, device):
        unit, first = master.unit(1), read(master.unit(1))
        await in_flight(device)
        assert await read(unit) == await first == [1000]
        await asyncio.sleep(device.times[0] + 0.49 - now())
        assert await read(unit) == [1000]
        assert await read(master.unit(1, max_age=0.4)) == [2000]
        await asyncio.sleep(0.5)
        assert await read(unit) == [3000]


@on_virtual_clock
async def test_the_age_counts_from_the_first_attempt_whose_reply_the_retry_may_get():
    async with sharing(TIMEOUT / 2, plan={0: (TIMEOUT + 0.05,)}) as (master, device):
        first = read(master.unit(1))
        await in_flight(device, 2)
        assert (await read(master.unit(1)), await first) == ([3000], [1000])


@on_virtual_clock
async def test_only_identical_reads_are_shared():
    async with sharing(10) as (master, device):
        one, two = master.unit(1), master.unit(2)
        for _ in range(2):
            await asyncio.gather(
                read(one, 0, 4),
                read(one, 0, 2),
                read(one, 1, 4),
                read(two, 0, 4),
                one.read_input_registers(0, 4),
            )
        assert len(device.asked) == len(set(device.asked)) == 5


@on_virtual_clock
async def test_a_handle_chooses_for_itself():
    async with sharing(None) as (master, _):
        handles = [master.unit(1, max_age=1), master.unit(1), master.unit(1, max_age=2, timeout=3)]
        assert [await read(each) for each in handles] == [[1000], [2000], [1000]]
    async with sharing(1) as (master, _):
        handles = [master.unit(1), master.unit(1, max_age=None), master.unit(1, timeout=3)]
        assert [await read(each) for each in handles] == [[1000], [2000], [1000]]


@pytest.mark.parametrize(("max_age", "error"), [(-1, ValueError), (True, TypeError), ("1", TypeError)])
def test_a_bad_age_is_refused(max_age, error):
    with pytest.raises(error, match="max_age must be"):
        mb.open_master("tcp://host", max_age=max_age)


@on_virtual_clock
async def test_each_caller_gets_a_list_of_its_own_and_raw_reads_share_too():
    async with sharing(1) as (master, device):
        unit = master.unit(1)
        raw, first, second = await asyncio.gather(unit.request(b"\3\0\0\0\1"), read(unit), read(unit))
        first.clear()
        assert (raw, second, await read(unit), len(device.asked)) == (b"\3\2\3\xe8", [1000], [1000], 1)


@on_virtual_clock
async def test_a_reply_that_does_not_fit_its_request_is_not_kept():
    replies = iter([b"\3\4\0\1\0\2", b"\3\2\0\7"])
    async with behind(RELABELLER, answer=lambda *_: next(replies), max_age=10) as (master, _):
        assert [await master.unit(1).request(b"\3\0\0\0\1") for _ in range(3)][1:] == [b"\3\2\0\7"] * 2


WRITERS = {
    "the same handle": lambda master: master.unit(1),
    "one that shares nothing": lambda master: master.unit(1, max_age=None, priority=-1),
    "a broadcast": lambda master: master.broadcast,
    "the id of any unit": lambda master: master.unit(255),
}


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("raw", [False, True])
@on_virtual_clock
async def test_a_write_ends_the_sharing(writer, raw):
    async with sharing(10, RELABELLER) as (master, _):
        assert await read(master.unit(1)) == [1000]
        await (writer(master).request(b"\6\0\0\0\7") if raw else writer(master).write_register(0, 7))
        assert [await master.unit(1).read_holding_registers(0, 1) for _ in range(2)] == [[2007], [2007]]


@on_virtual_clock
async def test_a_write_to_another_unit_does_not():
    async with sharing(10) as (master, _):
        await read(master.unit(1))
        await master.unit(2).write_register(0, 7)
        assert await read(master.unit(1)) == [1000]


@on_virtual_clock
async def test_reads_keep_their_side_of_a_write_that_is_still_waiting():
    async with sharing(10) as (master, _):
        unit = master.unit(1)
        before = [read(unit, 1), read(unit, 1)]
        write = asyncio.create_task(unit.write_register(1, 8))
        after = [read(unit, 1), read(unit, 1)]
        assert await asyncio.gather(*before, write, *after) == [[1000], [1000], None, [2008], [2008]]


@on_virtual_clock
async def test_a_read_that_overtook_a_write_is_not_served_after_it():
    async with sharing(10) as (master, _):
        write = asyncio.create_task(master.unit(1, priority=-1).write_register(0, 7))
        assert await read(master.unit(1)) == [1000]
        await write
        assert await read(master.unit(1)) == [2007]


@on_virtual_clock
async def test_a_write_that_failed_or_is_confirmed_late_ends_it_too():
    async with sharing(100, RELABELLER, {1: ()}, relabels=False, max_in_flight=4) as (master, device):
        unit = master.unit(1)
        await read(unit)
        with pytest.raises(mb.ResponseTimeout):
            await unit.write_register(0, 7)
        assert await read(unit) == [2007]
        device.say(1, device.asked[1][1], device.ids[1])
        await asyncio.sleep(LATENCY)
        assert await read(unit) == [3007]


@on_virtual_clock
async def test_an_error_reaches_each_caller_as_its_own_and_is_not_kept():
    async with sharing(10) as (master, device):
        errors = await asyncio.gather(*(read(master.unit(1), 99) for _ in range(3)), return_exceptions=True)
        assert {(type(each), each.unit, each.code) for each in errors} == {(mb.IllegalDataAddress, 1, 2)}
        assert (len(set(map(id, errors))), len(device.asked)) == (3, 1)
        with pytest.raises(mb.IllegalDataAddress):
            await read(master.unit(1), 99)
        assert len(device.asked) == 2


@on_virtual_clock
async def test_a_caller_keeps_its_own_timeout_retries_and_priority():
    async with sharing(10, plan={0: ()}) as (master, device):
        hasty, patient = read(master.unit(1, retries=0)), read(master.unit(1))
        results = await asyncio.gather(hasty, patient, return_exceptions=True)
        assert [type(each) for each in results] == [mb.ResponseTimeout, list]
        device.asked.clear(), device.plan.clear()
        await asyncio.gather(
            read(master.unit(2), 1), read(master.unit(2), 2), read(master.unit(2, priority=1), 2)
        )
        assert device.asked[0] == (2, b"\3\0\2\0\1")


@pytest.mark.parametrize("sent", [False, True])
@on_virtual_clock
async def test_the_first_caller_may_cancel_and_the_others_still_get_their_retry(sent):
    async with sharing(10, plan={0: ()}) as (master, device):
        first, second = read(master.unit(1)), read(master.unit(1))
        await (in_flight(device) if sent else asyncio.sleep(0))
        first.cancel()
        assert await second == [2000]


@on_virtual_clock
async def test_a_read_that_all_have_left_is_not_sent_and_strands_no_newcomer():
    for turns in range(5):
        async with sharing(10) as (master, device):
            busy, callers = read(master.unit(2)), [read(master.unit(1)) for _ in range(2)]
            await in_flight(device)
            for each in callers:
                each.cancel()
            for _ in range(turns):
                await asyncio.sleep(0)
            assert await master.unit(1).read_holding_registers(0, 1) == [2000]
            unwanted = read(master.unit(4))
            await asyncio.sleep(0)
            unwanted.cancel()
            await asyncio.gather(busy, asyncio.sleep(1))
            assert [unit for unit, _ in device.asked] == [2, 1]


@on_virtual_clock
async def test_closing_fails_all_callers_and_serves_nothing_more():
    async with sharing(10) as (master, _):
        await read(master.unit(1))
        callers = [read(master.unit(2)) for _ in range(2)]
        await asyncio.sleep(0)
    results = await asyncio.gather(*callers, read(master.unit(1)), return_exceptions=True)
    assert [type(each) for each in results] == [mb.LinkError] * 3


@on_virtual_clock
async def test_a_kept_reply_still_lets_other_tasks_run():
    async with sharing(10) as (master, _):
        await read(master.unit(1))
        other = asyncio.create_task(asyncio.sleep(0))
        for _ in range(3):
            await master.unit(1).read_holding_registers(0, 1)
        assert other.done()


@on_virtual_clock
async def test_memory_is_bounded():
    async def objects_after(addresses):
        for address in addresses:
            await master.unit(1).read_holding_registers(address, 1)
        device.asked.clear()
        gc.collect()
        return sum(str(type(each).__module__).endswith("sharing") for each in gc.get_objects())

    async with sharing(1e6, RELABELLER) as (master, device):
        assert await objects_after(range(100, 400)) == await objects_after(range(400, 700)) < 300


class Client(asyncio.Protocol):
    """A TCP client of a gateway, which may pipeline."""

    def __init__(self):
        self.replies = {}

    async def connect(self, factory):
        self.port = MemoryPort(self._take, factory())

    def _take(self, data):
        self.replies[int.from_bytes(data[:2])] = data[7:], now()

    def ask(self, number, pdu):
        self.port.deliver(mbap(number, 1, pdu))


@asynccontextmanager
async def clients_of(master, count):
    async with AsyncExitStack() as stack:
        clients = [Client() for _ in range(count)]
        for each in clients:
            slave = mb.open_slave("tcp://virtual", {1: master.unit(1)}, connect=each.connect)
            await stack.enter_async_context(slave)
        yield clients


@on_virtual_clock
async def test_fifty_clients_of_a_slow_device_all_get_their_answers_in_time():
    async with sharing(0, plan=dict.fromkeys(range(99), (0.3,))) as (master, device):
        async with clients_of(master, 50) as clients:
            began = now()
            for number in range(500):
                clients[number % 50].ask(number, b"\3\0\0\0\1")
                await asyncio.sleep(0.02)
            await asyncio.sleep(1)
        waits = [
            time - began - 0.02 * number for each in clients for number, (_, time) in each.replies.items()
        ]
        assert len(waits) == 500 and max(waits) < 0.7 and len(device.asked) < 36


@on_virtual_clock
async def test_a_client_that_leaves_takes_no_answer_with_it():
    async with sharing(0) as (master, device), clients_of(master, 2) as (leaving, staying):
        busy = read(master.unit(2))
        await in_flight(device)
        for each in (leaving, staying):
            each.ask(1, b"\3\0\0\0\1")
        await asyncio.sleep(LATENCY / 10)
        leaving.port.abort()
        await asyncio.gather(busy, asyncio.sleep(1))
        assert (leaving.replies, staying.replies[1][0]) == ({}, b"\3\2\7\xd0")


@on_virtual_clock
async def test_a_client_does_not_wait_behind_the_backlog_of_the_one_whose_read_it_joins():
    async with sharing(0) as (master, _), clients_of(master, 2) as (greedy, modest):
        for number in range(50):
            greedy.ask(number, struct.pack(">BHH", 3, number, 1))
        await asyncio.sleep(LATENCY / 10)
        modest.ask(0, struct.pack(">BHH", 3, 49, 1))
        began = now()
        await asyncio.sleep(5)
        assert modest.replies[0][1] - began < 5 * LATENCY
        assert (len(greedy.replies), master.counters.frames_sent) == (50, 50)


@on_virtual_clock
async def test_a_pipelined_read_does_not_join_another_clients_to_overtake_its_own_write():
    async with sharing(10) as (master, _), clients_of(master, 2) as (writer, reader):
        for number, pdu in enumerate([b"\3\0\1\0\1", b"\3\0\2\0\1", b"\3\0\3\0\1", b"\6\0\0\0\7"]):
            writer.ask(number, pdu)
        await asyncio.sleep(LATENCY / 10)
        reader.ask(0, b"\3\0\0\0\1")
        await asyncio.sleep(LATENCY / 10)
        writer.ask(4, b"\3\0\0\0\1")
        await asyncio.sleep(1)
        assert [int.from_bytes(each[0][2:]) % 1000 for each in (reader.replies[0], writer.replies[4])] == [
            0,
            7,
        ]


@pytest.mark.parametrize("backlog", range(3))
@pytest.mark.parametrize("writer_is_first", [False, True])
@on_virtual_clock
async def test_a_pipelined_write_does_not_overtake_its_clients_shared_read(backlog, writer_is_first):
    async with sharing(0) as (master, device), clients_of(master, 2) as (writer, reader):
        busy = read(master.unit(2))
        await in_flight(device)
        for number in range(backlog):
            writer.ask(10 + number, struct.pack(">BHH", 3, 10 + number, 1))
            reader.ask(10 + number, struct.pack(">BHH", 3, 20 + number, 1))
        for each in (writer, reader) if writer_is_first else (reader, writer):
            each.ask(0, b"\3\0\0\0\1")
            await asyncio.sleep(LATENCY / 10)
        writer.ask(1, b"\6\0\0\0\7")
        await asyncio.gather(busy, asyncio.sleep(1))
        assert int.from_bytes(writer.replies[0][0][2:]) % 1000 == 0 and 0 in reader.replies


POINTS = """[points]
    plain = { address = 0, type = "uint16" }
    power = { address = 10, type = "int16", exponent_from = "exponent", access = "rw" }
    exponent = { address = 20, type = "int16", hidden = true }
    low = { address = 30, type = "bool", bit = 0, access = "rw" }
    high = { address = 30, type = "bool", bit = 1, access = "rw" }
"""


@asynccontextmanager
async def instrument_of(profile):
    store = mb.DataStore(holding_registers={0: [0] * 40})
    async with (
        mb.open_slave("tcp://:0", {1: store}) as slave,
        mb.open_master(slave.url, max_age=60) as master,
    ):
        yield mb.Instrument(master.unit(1), profile), store.holding_registers


async def test_a_number_and_an_exponent_from_two_requests_are_never_taken_from_kept_replies(toml):
    async with instrument_of(toml(POINTS)) as (meter, registers):
        registers[0], registers[10], registers[20] = 1, 500, 0
        await meter.read("plain"), await meter.read("exponent")
        registers[0], registers[10], registers[20] = 2, 50, 1
        readings = await meter.read("plain", "power")
        assert (readings["plain"].value, readings["power"].value) == (1, 500)


async def test_a_write_does_not_build_on_a_kept_reply(toml):
    async with instrument_of(toml(POINTS)) as (meter, registers):
        await meter.read("exponent")
        registers[20] = 1
        await meter.write("power", 500)
        await meter.read("high")
        registers[30] = 0b10
        await meter.write("low", True)
        assert (registers[10], registers[30]) == (50, 0b11)


@on_virtual_clock
async def test_a_reading_has_the_time_of_its_reply(toml):
    async with sharing(100) as (master, _):
        meter = mb.Instrument(master.unit(1), toml(POINTS))
        first = (await meter.read("plain"))["plain"]
        # The wall clock stands almost still meanwhile, so the age shows as an earlier time.
        await asyncio.sleep(60)
        second = (await meter.read("plain"))["plain"]
        assert (first.time - second.time) / timedelta(minutes=1) == about(1, within=0.1)
