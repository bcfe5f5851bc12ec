"""Units that come and go, and one handler for all ids."""

import asyncio
import gc
import weakref
from contextlib import asynccontextmanager

import pytest

import modbus_aio as mb

from ...support.bench import filled_store, good_reply, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import rtu


def holding(value, **options):
    return mb.DataStore(holding_registers={0: [value]}, **options)


@asynccontextmanager
async def on_tcp(units, **options):
    async with mb.open_slave("tcp://:0", units, **options) as slave, mb.open_master(slave.url) as master:
        yield slave, master


async def value_of(master, unit):
    try:
        return (await master.unit(unit).read_holding_registers(0, 1))[0]
    except mb.GatewayPathUnavailable:
        return None


def ascii_frame(text, delimiter=b"\n"):
    body = bytes.fromhex(text)
    return b":%s%02X\r%s" % (body.hex().upper().encode(), mb.lrc(body), delimiter)


class Rack(mb.Handler):
    def __init__(self):
        self.written = []

    def read_holding_registers(self, address, count):
        return [mb.current_request().unit] * count

    def write_register(self, address, value):
        self.written.append((mb.current_request().unit, value))


async def test_units_come_and_go_and_the_aliases_follow():
    given = {1: holding(10)}
    async with on_tcp(given) as (slave, master):

        async def values():
            return [await value_of(master, unit) for unit in (0, 1, 2, 255)]

        assert await values() == [10, 10, None, 10]
        slave.units[2] = holding(20)
        assert await values() == [None, 10, 20, None]
        del slave.units[1]
        assert await values() == [20, None, 20, 20]
        slave.units[2] = replacement = holding(21)
        assert await values() == [21, None, 21, 21]
        assert (slave.units, list(given)) == ({2: replacement}, [1])
        slave.units.clear()
        assert await values() == [None] * 4
        with pytest.raises(KeyError):
            del slave.units[2]


@pytest.mark.parametrize(
    ("unit", "handler", "error"),
    [
        (0, holding(1), ValueError),
        (248, holding(1), ValueError),
        (256, holding(1), ValueError),
        ("3", holding(1), TypeError),
        (3, "store", TypeError),
        (3, mb.Servable(), TypeError),
        (3, type("Odd", (mb.Handler,), {"register_width": 3})(), ValueError),
    ],
)
@on_virtual_clock
async def test_a_refused_change_changes_nothing(unit, handler, error):
    async with slave_facing() as (slave, master):
        with pytest.raises(error):
            slave.units.update({17: holding(0), 2: holding(2), unit: handler})
        assert list(slave.units) == [17]
        assert await master.ask(read := rtu(17, "03 000A 0004")) == good_reply(read)
        assert await master.ask(rtu(2, "03 0000 0001")) == b""


async def test_a_gateway_gains_a_route_but_keeps_its_broadcast_address():
    async with (
        on_tcp({1: holding(7)}) as (_, line),
        on_tcp({}, broadcast_to=[line.broadcast]) as (slave, master),
    ):
        slave.units[5] = line.unit(1)
        assert await value_of(master, 5) == 7
        with pytest.raises(ValueError, match="broadcast address"):
            slave.units[0] = holding(1)


@pytest.mark.parametrize("forwarded", [False, True])
async def test_a_request_under_way_is_answered_after_its_unit_has_gone(forwarded):
    began, may_end = asyncio.Event(), asyncio.Event()

    class Slow(mb.Handler):
        async def read_holding_registers(self, address, count):
            began.set()
            await may_end.wait()
            return [9]

    async with on_tcp({1: Slow()}) as (_, line), on_tcp({1: line.unit(1) if forwarded else Slow()}) as both:
        slave, master = both
        reading = asyncio.ensure_future(value_of(master, 1))
        await began.wait()
        del slave.units[1]
        may_end.set()
        assert (await reading, await value_of(master, 1)) == (9, None)


@on_virtual_clock
async def test_a_neighbour_becomes_a_unit_and_a_unit_a_neighbour():
    read = rtu(9, "03 000A 0004")
    async with slave_facing() as (slave, master):
        assert await master.ask(read) == b""
        slave.units[9] = filled_store(9)
        assert await master.ask(read) == good_reply(read)
        del slave.units[9]
        ours = rtu(17, "03 000A 0004")
        assert await master.ask(read + good_reply(read) + ours) == good_reply(ours)
        assert slave.counters.crc_errors == 0


@on_virtual_clock
async def test_broadcasts_reach_the_present_units_in_their_own_width():
    gone, wide = holding(0), holding(0, register_width=4)
    async with slave_facing({1: gone}) as (slave, master):
        slave.units[2] = wide
        del slave.units[1]
        read = rtu(2, "03 0000 0001")
        assert await master.ask(rtu(0, "06 0000 00010002") + read) == rtu(2, "03 04 00010002")
        await master.ask(rtu(0, "06 0000 0005"))
    assert gone.holding_registers[0] == 0


@pytest.mark.parametrize("asked", [17, 0])
@on_virtual_clock
async def test_a_handler_can_move_itself_to_another_id(asked):
    store = holding(17)
    async with slave_facing({17: store, 18: holding(0)}) as (slave, master):
        store.watch(lambda table, address, values: slave.units.update({values[0]: slave.units.pop(17)}))
        write = rtu(asked, "06 0000 0005")
        assert await master.ask(write) == (write if asked else b"")
        assert await master.ask(rtu(5, "03 0000 0001")) == rtu(5, "03 02 0005")
        assert await master.ask(rtu(17, "03 0000 0001")) == b""


async def test_diagnostics_stay_with_a_unit_that_stays_and_go_with_one_that_goes():
    async with on_tcp({1: holding(1)}) as (slave, master):
        slave.units[2] = holding(2)
        await value_of(master, 1), await value_of(master, 2)
        await master.unit(2).diagnostics(mb.Diagnostic.LISTEN_ONLY)
        await value_of(master, 1)
        muted = weakref.ref(slave.units[2])
        slave.units[2] = holding(3)
        assert [(await master.unit(n).get_comm_event_counter())[1] for n in (1, 2)] == [2, 0]
        gc.collect()
        assert muted() is None


@on_virtual_clock
async def test_a_delimiter_goes_with_its_unit_once_the_exchange_is_over():
    store, fresh = holding(0), holding(7)
    async with slave_facing({1: store, 2: holding(0)}, "ascii://virtual") as (slave, master):
        for unit in ("01", "02"):
            await master.ask(ascii_frame(f"{unit} 08 0003 2100"))
        slave.units[2] = holding(8)
        assert await master.ask(ascii_frame("02 03 0000 0001")) == ascii_frame("02 03 02 0008")
        store.watch(lambda *_: slave.units.update({1: fresh}))
        assert await master.ask(write := ascii_frame("01 06 0000 0001", b"!")) == write
        await master.ask(ascii_frame("00 06 0000 0009"))
        assert await master.ask(ascii_frame("01 03 0000 0001")) == ascii_frame("01 03 02 0009")


async def test_one_handler_serves_all_ids_on_tcp():
    async with on_tcp(Rack()) as (slave, master):
        assert [await value_of(master, unit) for unit in range(256)] == list(range(256))
        slave.units[3] = holding(99)
        assert (await value_of(master, 3), await value_of(master, 4)) == (99, 4)


@pytest.mark.parametrize("quirks", [[], ["reserved_unit_id"]])
@on_virtual_clock
async def test_one_handler_on_a_line_carries_out_a_broadcast_once(quirks):
    async with slave_facing(rack := Rack(), quirks=quirks) as (_, master):
        assert await master.ask(rtu(0, "06 0000 0005")) == b""
        assert await master.ask(rtu(247, "03 0000 0001")) == rtu(247, "03 02 00F7")
        assert await master.ask(rtu(255, "03 0000 0001")) == (rtu(255, "03 02 00FF") if quirks else b"")
    assert rack.written == [(0, 5)]


async def test_a_simulator_is_a_handler_for_all_ids_and_no_mapping_of_units():
    async with on_tcp(mb.Simulator(profile := mb.load_profile("sdm120"), {"frequency": 50})) as (_, master):
        assert (await mb.Instrument(master.unit(77), profile).read("frequency"))["frequency"].value == 50
