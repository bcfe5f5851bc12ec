"""Validation, handlers and the data store."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import filled_store, pair, slave_facing
from ...support.clock import on_virtual_clock
from ...support.wire import contents, hx, rtu


def sparse_store():
    return mb.DataStore(
        coils={0: [False] * 100},
        holding_registers={0: [0] * 100, 200: [40] + [0] * 40, 65535: [1]},
        files={4: {0: [0] * 10}},
    )


@pytest.mark.parametrize(
    ("pdu", "code"),
    [
        ("41 01", 1),
        ("03 0060 0005", 2),
        ("03 1000 0000", 3),
        ("03 1000 007E", 3),
        ("03 FFFF 0002", 2),
        ("03 FFFF 007E", 3),
        ("03 0000", 3),
        ("03 0000 0001 55", 3),
        ("04 0000 0001", 2),
        ("01 1000 07D1", 3),
        ("05 1000 0001", 3),
        ("05 1000 FF00", 2),
        ("06 0064 0001", 2),
        ("06 0000 0001 0002", 3),
        ("07 55", 3),
        ("08 0005 0000", 1),
        ("08 0013 0000", 1),
        ("08 000B 0001", 3),
        ("08 0001 1234", 3),
        ("08 0003 2101", 3),
        ("0F 1000 0009 01 FF", 3),
        ("0F 1000 0000 00", 3),
        ("0F 0060 0008 01 FF", 2),
        ("10 1000 0002 02 0001", 3),
        ("10 0063 0002 04 0001 0002", 2),
        ("14 00", 3),
        ("14 06 06 0004 0000 00", 3),
        ("14 07 05 0004 0000 0001", 2),
        ("14 07 06 0000 0000 0001", 2),
        ("14 07 06 0005 0000 0001", 2),
        ("14 07 06 0004 2710 0001", 2),
        ("15 09 06 0004 0000 0002 0001", 3),
        ("15 12 06 0004 0000 0001 0001 06 0004 000A 0001 0001", 2),
        ("16 0064 0000 FFFF", 2),
        ("17 FFFF 0002 0000 0000 00", 3),
        ("17 0000 007E FFFF 0002 04 0001 0002", 3),
        ("17 0063 0002 0000 0001 02 0001", 2),
        ("17 0000 0001 0064 0001 02 0001", 2),
        ("18 0064", 2),
        ("18 00C8", 3),
        ("2B 0D 01 00", 1),
        ("2B 0E 05 00", 3),
        ("2B 0E 04 09", 2),
    ],
)
@on_virtual_clock
async def test_the_order_of_validation_and_that_a_refusal_changes_nothing(pdu, code):
    store, writes = sparse_store(), []
    store.watch(lambda *write: writes.append(write))
    async with slave_facing({17: store}) as (_, master):
        assert await master.ask(rtu(17, pdu)) == rtu(17, bytes([hx(pdu)[0] | 0x80, code]))
    assert not (writes or any(store.holding_registers[0:100] + store.coils[0:100] + store.files[4][0:10]))


@pytest.mark.parametrize("pdu", ["03 0000 0001", "03 0000 0000", "05 0000 1234", "07", "2B 0E 09 00"])
@on_virtual_clock
async def test_a_function_that_the_handler_lacks_gives_01_before_all_else(pdu):
    async with slave_facing({17: mb.Handler()}) as (_, master):
        assert await master.ask(rtu(17, pdu)) == rtu(17, bytes([hx(pdu)[0] | 0x80, 1]))


@pytest.mark.parametrize("url", ["rtu://virtual", "rtu://virtual?timing=strict", "ascii://virtual", "tcp://"])
@on_virtual_clock
async def test_every_function_reaches_the_store(url):
    store = mb.DataStore(
        coils={0: [False] * 2000},
        discrete_inputs={5: [True, False]},
        holding_registers={0: [0] * 125},
        input_registers={65534: [7, 8]},
        files={4: {0: [0] * 130}},
        server_id=b"\x01\xff",
        exception_status=0x6D,
    )
    async with pair(store, url) as unit:
        await unit.write_coils(0, [True, False] * 984)
        await unit.write_coil(1999, True)
        assert await unit.read_coils(0, 2000) == [True, False] * 984 + [False] * 31 + [True]
        assert await unit.read_discrete_inputs(5, 2) == [True, False]
        await unit.write_registers(0, range(123))
        await unit.write_register(4, 0x12)
        await unit.mask_write_register(4, 0xF2, 0x25)
        assert await unit.read_holding_registers(0, 125) == [0, 1, 2, 3, 0x17, *range(5, 123), 0, 0]
        assert await unit.read_write_registers(1, 3, 2, [2, 9]) == [1, 2, 9]
        assert await unit.read_fifo_queue(2) == [9, 0x17]
        assert await unit.read_fifo_queue(124) == []
        assert await unit.read_input_registers(65534, 2) == [7, 8]
        await unit.write_file_records([(4, 1, range(122))])
        assert await unit.read_file_records([(4, 1, 124)]) == [[*range(122), 0, 0]]
        assert await unit.loop_back(bytes(range(250))) == bytes(range(250))
        assert (await unit.report_server_id(), await unit.read_exception_status()) == (b"\x01\xff", 0x6D)


@on_virtual_clock
async def test_identification_is_paged_by_level():
    objects = {0: b"A" * 200, 1: b"B" * 244, 2: b"C", 5: b"model", 0x80: b"D" * 244}
    async with pair(mb.DataStore(identification=objects)) as unit:
        assert await unit.read_device_identification("extended") == objects
        assert list(await unit.read_device_identification("regular")) == [0, 1, 2, 5]
        assert list(await unit.read_device_identification()) == [0, 1, 2]
        assert await unit.read_identification_object(5) == b"model"
        assert (await unit.request(hx("2B 0E 01 77")))[:9] == hx("2B 0E 01 83 FF 01 01 00 C8")


@on_virtual_clock
async def test_wide_registers():
    store = mb.DataStore(holding_registers={7000: [1, 0, 2**32 - 1]}, register_width={range(7001, 8000): 4})
    async with slave_facing({17: store}) as (_, master):
        write = hx("11 06 1B59 44FA0000 CDEC")
        assert await master.ask(write + b"\0", wait=0.005) == write
        assert await master.ask(rtu(17, "03 1B59 0002")) == rtu(17, "03 08 44FA0000 FFFFFFFF")
        assert await master.ask(rtu(17, "03 1B58 0002")) == rtu(17, "83 02")
        assert await master.ask(rtu(17, "03 1B59 003F")) == rtu(17, "83 03")
        assert await master.ask(rtu(17, "06 1B59 0001")) == rtu(17, "86 03")
        assert await master.ask(rtu(0, "06 1B5A 00000005")) == b""
    assert store.holding_registers[7002] == 5


@pytest.mark.parametrize(
    "outcome", [KeyError("oops"), asyncio.CancelledError(), None, [1], [1, 65536], [1, "2"]]
)
@pytest.mark.parametrize("plain", [True, False])
@on_virtual_clock
async def test_an_accident_gives_exception_04_and_a_log_entry(outcome, plain, caplog):
    def read(self, address, count):
        if address:
            return [5, 6]
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    async def read_later(*arguments):
        return read(*arguments)

    handler = type("Faulty", (mb.Handler,), {"read_holding_registers": read if plain else read_later})
    async with pair(handler()) as unit:
        with pytest.raises(mb.DeviceFailure):
            await unit.read_holding_registers(0, 2)
        assert await unit.read_holding_registers(1, 2) == [5, 6]
    assert [record.levelname for record in caplog.records if record.exc_info] == ["ERROR"]


@on_virtual_clock
async def test_a_handler_sees_who_is_asking_even_after_awaiting():
    seen = []

    class Nosy(mb.Handler):
        async def write_registers(self, address, values):
            await asyncio.sleep(0.01)
            seen.append(mb.current_request())

    async with pair(Nosy()) as unit:
        await unit.write_registers(4, [1, 2])
    assert seen == [
        mb.RequestInfo(
            peer="virtual",
            role=None,
            unit=17,
            function=16,
            modifies=True,
            table="holding_registers",
            reads=range(0),
            writes=range(4, 6),
        )
    ]
    with pytest.raises(RuntimeError):
        mb.current_request()


@on_virtual_clock
async def test_watchers_hear_of_masters_writes_only(caplog):
    store, writes = filled_store(coils={0: [False]}), []
    store.watch(lambda *_: 1 / 0)
    stop = store.watch(lambda *write: writes.append(write))
    async with pair(store) as unit:
        store.holding_registers[0] = 5
        await unit.write_registers(1, [2, 3])
        await unit.write_coil(0, True)
        stop()
        await unit.write_register(3, 4)
    assert writes == [("holding_registers", 1, [2, 3]), ("coils", 0, [True])]
    assert store.holding_registers[0:4] == [5, 2, 3, 4]
    assert "ZeroDivisionError" in caplog.text


@on_virtual_clock
async def test_check_write_guards_every_function_that_writes():
    class Limited(mb.DataStore):
        def check_write(self, table, address, values):
            if max(values) > 100:
                raise mb.IllegalDataValue

    store = Limited(holding_registers={0: [1, 2]})
    async with pair(store) as unit:
        for write in (
            unit.write_register(0, 101),
            unit.write_registers(0, [5, 101]),
            unit.mask_write_register(0, 0, 101),
            unit.read_write_registers(0, 1, 0, [101]),
        ):
            with pytest.raises(mb.IllegalDataValue):
                await write
    assert store.holding_registers[0:2] == [1, 2]


def test_a_table_joins_adjacent_blocks_and_can_grow():
    table = mb.DataStore(holding_registers={4: [4, 5], 0: [0, 1], 2: [2], 9: [9]}).holding_registers
    assert (table[0:3], list(table), 3 in table, len(table)) == ([0, 1, 2], [0, 1, 2, 4, 5, 9], False, 6)
    with pytest.raises(KeyError, match="holding_registers 2 to 4"):
        table[2:5]
    table[3] = 3
    table[5:11] = contents(0, 5, 6)
    assert table[0:11] == list(range(11))


@pytest.mark.parametrize(
    ("tables", "error"),
    [
        ({"holding_registers": {0: [1, 2], 1: [3]}}, ValueError),
        ({"holding_registers": {65535: [1, 2]}}, ValueError),
        ({"holding_registers": {0: [65536]}}, ValueError),
        ({"holding_registers": {0: 5}}, TypeError),
        ({"holding_registers": [1, 2]}, TypeError),
        ({"coils": {0: [2]}}, ValueError),
        ({"identification": {0: "x" * 245}}, ValueError),
        ({"register_width": 3}, ValueError),
        ({"register_width": {range(9): 4, range(8, 20): 8}}, ValueError),
    ],
)
def test_a_bad_store_is_refused(tables, error):
    with pytest.raises(error):
        mb.DataStore(**tables)


def test_a_bad_assignment_changes_nothing():
    table = filled_store().holding_registers
    for values in ([1, -1], [1, 2, 3]):
        with pytest.raises(ValueError, match=r"not -1|do not fit"):
            table[0:2] = values
    assert table[0:3] == contents(17, 0, 3)


@pytest.mark.parametrize(
    ("units", "error"), [({0: mb.Handler()}, ValueError), ({1: {}}, TypeError), (mb.Handler, TypeError)]
)
def test_bad_units_are_refused(units, error):
    with pytest.raises(error):
        mb.open_slave("rtu://port", units)


@on_virtual_clock
async def test_a_stores_read_can_be_replaced_while_it_serves():
    store = mb.DataStore(holding_registers={0: [0x1234]}, input_registers={0: [0x5678]})
    async with pair(store) as unit:
        assert await unit.read_holding_registers(0, 1) == [0x1234]
        store.read_holding_registers = lambda address, count: [7]
        assert await unit.read_holding_registers(0, 1) == [7]
        store.read_holding_registers = store.read_input_registers
        assert await unit.read_holding_registers(0, 1) == [0x5678]
        store.read_input_registers = mb.DataStore(input_registers={0: [9]}).read_input_registers
        assert await unit.read_input_registers(0, 1) == [9]


@on_virtual_clock
async def test_a_check_that_cannot_decide_at_once_allows_nothing():
    class Unawaited(mb.DataStore):
        async def check_write(self, table, address, values):
            raise mb.IllegalDataValue

    with pytest.raises(TypeError, match="check_write must be a plain function"):
        Unawaited()
    store = mb.DataStore(holding_registers={0: [1]})
    store.check_write = lambda *write: Unawaited.check_write(store, *write)
    async with pair(store) as unit:
        with pytest.raises(mb.DeviceFailure):
            await unit.write_register(0, 2)
    assert store.holding_registers[0] == 1
