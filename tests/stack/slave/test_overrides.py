"""Every function goes through the methods that a DataStore's subclass overrides."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock

BAD = 99
WRITES = {
    6: lambda unit, value: unit.write_register(1, value),
    16: lambda unit, value: unit.write_registers(0, [7, value]),
    22: lambda unit, value: unit.mask_write_register(1, 0, value),
    23: lambda unit, value: unit.read_write_registers(0, 2, 0, [7, value]),
}


def plain(method):
    return method


def with_async(method):
    async def later(*arguments):
        await asyncio.sleep(0.01)
        return method(*arguments)

    return later


def returning_a_coroutine(method):
    return lambda *arguments: with_async(method)(*arguments)


STYLES = [plain, with_async, returning_a_coroutine]


def store_with(style=plain, on_instance=False, **methods):
    methods = {name: style(method) for name, method in methods.items()}
    kind = type("Store", (mb.DataStore,), {} if on_instance else methods)
    store = kind(holding_registers={0: [1, 2, 3]}, coils={0: [False, False]})
    for name, method in methods.items() if on_instance else ():
        setattr(store, name, method.__get__(store))
    store.calls, store.watched = [], []
    store.watch(lambda table, address, values: store.watched.append((address, values)))
    return store


def guarded(name, then=None):
    """An override that notes its call, refuses BAD, and passes the rest on."""

    def method(self, address, *rest):
        self.calls.append(name)
        if BAD in (rest[0] if isinstance(rest[0], list) else rest[:1]):
            raise mb.IllegalDataValue
        return (then or getattr(mb.DataStore, name))(self, address, *rest)

    return {name: method}


@pytest.mark.parametrize("function", WRITES)
@pytest.mark.parametrize("name", ["write_register", "write_registers"])
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("on_instance", [False, True])
@on_virtual_clock
async def test_one_override_guards_every_function(function, name, style, on_instance):
    store = store_with(style, on_instance, **guarded(name))
    async with pair(store) as unit:
        with pytest.raises(mb.IllegalDataValue):
            await WRITES[function](unit, BAD)
        assert (store.holding_registers[0:2], store.watched) == ([1, 2], [])
        await WRITES[function](unit, 8)
    assert store.holding_registers[1] == 8
    assert store.watched == [(1, [8]) if function in (6, 22) else (0, [7, 8])]


@pytest.mark.parametrize("name", ["write_coil", "write_coils"])
@on_virtual_clock
async def test_coils_likewise(name):
    def keep_1_off(self, address, value):
        if (value if isinstance(value, list) else [value])[1 - address :] == [True]:
            raise mb.IllegalDataValue
        getattr(mb.DataStore, name)(self, address, value)

    store = store_with(**{name: keep_1_off})
    async with pair(store) as unit:
        for write in (unit.write_coil(1, True), unit.write_coils(0, [True, True])):
            with pytest.raises(mb.IllegalDataValue):
                await write
        assert store.coils[0:2] == [False, False]
        await unit.write_coils(0, [True, False])
    assert store.watched == [(0, [True, False])]


def one_by_one(self, address, values):
    for at, value in enumerate(values, address):
        self.write_register(at, value)


def as_many(self, address, value):
    self.write_registers(address, [value])


def by_mask(self, address, value):
    self.mask_write_register(address, 0, value)


@pytest.mark.parametrize(
    ("methods", "calls"),
    [
        (guarded("write_register") | guarded("write_registers"), ["", "s", "", "s"]),
        (guarded("write_registers", one_by_one), ["s"] * 4),
        (guarded("write_register", as_many), [""] * 6),
        (guarded("write_register", by_mask), [""] * 6),
    ],
)
@on_virtual_clock
async def test_overrides_that_call_their_neighbours_are_called_once(methods, calls):
    store = store_with(**methods)
    async with pair(store) as unit:
        for value, write in WRITES.items():
            await write(unit, value)
            assert store.holding_registers[1] == value
    assert store.calls == [f"write_register{each}" for each in calls]


@on_virtual_clock
async def test_super_and_the_application_reach_the_overrides_too():
    store = store_with(**guarded("mask_write_register") | guarded("write_registers"))
    async with pair(store) as unit:
        with pytest.raises(mb.IllegalDataValue):
            await WRITES[22](unit, BAD)
    with pytest.raises(mb.IllegalDataValue):
        store.read_write_registers(0, 1, 0, [BAD])
    assert store.calls == ["mask_write_register", "write_registers", "write_registers"]
    assert store.holding_registers[0:2] == [1, 2]


@on_virtual_clock
async def test_a_super_call_that_is_not_awaited_still_writes():
    def mask(self, *arguments):
        mb.DataStore.mask_write_register(self, *arguments)

    store = store_with(with_async, mask_write_register=mask, **guarded("write_register"))
    async with pair(store) as unit:
        await WRITES[22](unit, 8)
    assert store.holding_registers[1] == 8


@on_virtual_clock
async def test_check_write_sees_a_request_whole_and_once_and_any_value_put_in_its_place():
    def clamped(self, address, value):
        mb.DataStore.write_register(self, address, min(value, 10))

    checked = []
    store = store_with(write_register=clamped, check_write=lambda self, *write: checked.append(write[1:]))
    async with pair(store) as unit:
        await unit.write_registers(0, [5, 50])
        with pytest.raises(mb.IllegalDataAddress):
            await unit.write_registers(2, [1, 1])
    assert checked == [(0, [5, 50]), (1, [10])]
    assert store.holding_registers[0:3] == [5, 10, 3]


@pytest.mark.parametrize("style", STYLES)
@on_virtual_clock
async def test_an_overridden_read_is_seen_once_by_each_function(style):
    def computed(self, address, count):
        self.calls.append(address)
        return [2 if at == 50 else 0x100 + at for at in range(address, address + count)]

    store = store_with(style, read_holding_registers=computed)
    async with pair(store) as unit:
        await unit.mask_write_register(1, 0xFF00, 0x0005)
        assert await unit.read_write_registers(2, 1, 0, [7]) == [0x102]
        assert await unit.read_write_registers(9, 1, 2, [8]) == [0x109]
        assert await unit.read_fifo_queue(50) == [0x100 + 51, 0x100 + 52]
    assert (store.holding_registers[0:3], store.calls) == ([7, 0x105, 8], [1, 2, 9, 50, 51])


@pytest.mark.parametrize("names", [["read_holding_registers"], ["write_registers"], ["write_register"],
                                   ["read_holding_registers", "write_registers"]])  # fmt: skip
@on_virtual_clock
async def test_function_23_with_a_bad_read_range_writes_nothing(names):
    store = store_with(**{name: guarded(name)[name] for name in names})
    async with pair(store) as unit:
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_write_registers(2, 2, 0, [7])
    assert (store.holding_registers[0], store.watched) == (1, [])
    assert not [call for call in store.calls if call.startswith("write")]


@on_virtual_clock
async def test_function_23_reads_a_watchers_answer_and_takes_its_write_back_if_the_read_is_refused():
    def all_but_1(self, address, count):
        if address == 1:
            raise mb.IllegalDataAddress
        return self.holding_registers[address : address + count]

    store = store_with(read_holding_registers=all_but_1)
    store.watch(lambda table, address, values: store.holding_registers.__setitem__(2, 2 * values[0]))
    async with pair(store) as unit:
        assert await unit.read_write_registers(2, 1, 0, [7]) == [14]
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_write_registers(1, 1, 0, [8])
    assert (store.holding_registers[0], store.watched) == (7, [(0, [7]), (0, [8]), (0, [7])])


@on_virtual_clock
async def test_masks_from_several_clients_lose_no_bit():
    store = store_with(with_async, **guarded("write_register"))
    async with (
        mb.open_slave("tcp://:0", {1: store}) as slave,
        mb.open_master(slave.url, max_in_flight=4) as master,
    ):
        bits = (0x10, 0x20, 0x40, 0x80)
        await asyncio.gather(*(master.unit(1).mask_write_register(0, 0xFFFF ^ bit, bit) for bit in bits))
    assert store.holding_registers[0] == 0xF1


@on_virtual_clock
async def test_a_simulator_holds_function_23_to_its_profile(tmp_path):
    (tmp_path / "map.csv").write_text("name,table,address,type,access\nlevel,holding,0,uint16,rw\n")
    simulator, watched = mb.Simulator(mb.load_profile(tmp_path / "map.csv")), []
    simulator.watch(lambda *write: watched.append(write))
    async with pair(simulator) as unit:
        assert await unit.read_write_registers(0, 1, 0, [7]) == [7]
        with pytest.raises(mb.IllegalDataAddress):
            await unit.read_write_registers(500, 1, 0, [8])
    assert (simulator["level"], len(watched)) == (7, 1)
