import asyncio
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import pytest

import modbus_aio as mb
from modbus_aio import blocking
from modbus_aio.testing import VirtualLine

from ..support.background import PATIENCE, in_background, until


def test_reads_writes_and_counters(master, url):
    unit = master.unit(1)
    unit.write_registers(1, values=[7, 8])
    unit.write_coil(1, True)
    assert unit.read_holding_registers(0, count=4) == [0, 7, 8, 3]
    assert unit.read_coils(0, 2) == [False, True]
    assert unit.request(b"\x03\x00\x01\x00\x01") == b"\x03\x02\x00\x07"
    assert (unit.id, unit.counters.replies, master.unit(2).counters.replies) == (1, 5, 0)
    assert master.connected and master.counters.frames_sent == 5
    assert repr(unit) == f"<blocking Unit 1 on {url}>"


def test_a_broadcast_on_a_serial_port(store):
    @asynccontextmanager
    async def serving():
        async with VirtualLine() as line, mb.open_slave(line.node().url, {1: store}):
            yield line.node().url

    with in_background(serving) as url:
        for value in (5, 6):
            with blocking.open_master(url, timeout=PATIENCE) as master:
                master.broadcast.write_register(0, value)
                assert master.unit(1).read_holding_registers(0, 1) == [value]


def test_instruments(master, tmp_path):
    meter = blocking.Instrument(master.unit(2), ldg := mb.load_profile("ldg"))
    assert str(meter.read("flow_rate")["flow_rate"]) == "-625.5 m³/h"
    assert meter.profile is ldg and meter.unit.read_input_registers(0x1020, 1) == [5]
    (file := tmp_path / "map.toml").write_text(
        'format = 1\n[points]\nlimit = { table = "holding", address = 3, type = "int16", access = "rw" }'
    )
    blocking.Instrument(master.unit(1), mb.load_profile(file)).write("limit", -2)
    assert master.unit(1).read_holding_registers(3, 1) == [0xFFFE]


def test_sunspec_discovery(master, store):
    store.holding_registers[40000:40072] = [0x5375, 0x6E53, 1, 66, 0x4142, *[0] * 65, 0xFFFF, 0]
    profile = blocking.discover_sunspec(master.unit(1), max_registers=60)
    assert blocking.Instrument(master.unit(1), profile).read("1.Mn")["1.Mn"].value == "AB"


def test_errors_keep_their_types_and_attributes(master, store):
    with pytest.raises(mb.IllegalDataAddress) as refusal:
        master.unit(1).write_register(500, 1)
    error = refusal.value
    assert (error.unit, error.function, error.code, error.maybe_executed) == (1, 6, 2, False)
    with pytest.raises(mb.IllegalDataAddress, match="while reading 'velocity'"):
        blocking.Instrument(master.unit(1), mb.load_profile("ldg")).read("velocity")
    with pytest.raises(mb.ResponseTimeout) as timeout:
        master.unit(1, timeout=0.01, retries=0).read_holding_registers(store.SLOW, 1)
    assert (timeout.value.unit, timeout.value.function) == (1, 3)
    with pytest.raises(ValueError, match="125"):
        master.unit(1).read_holding_registers(0, 200)
    with pytest.raises(TypeError, match="count"):
        master.unit(1).read_holding_registers(0)
    with pytest.raises(ValueError, match="255"):
        master.unit(256)


def test_each_of_many_threads_gets_its_own_answers(master):
    def work(address):
        return {master.unit(1).read_holding_registers(address, 1)[0] for _ in range(30)}

    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(work, range(12))) == [{address} for address in range(12)]
    assert [each.name for each in threading.enumerate()].count("modbus_aio") == 1


def test_inside_a_running_loop(url):
    async def cell():
        loop = asyncio.get_running_loop()
        with blocking.open_master(url, timeout=PATIENCE) as master:
            assert master.unit(1).read_holding_registers(4, 1) == [4]
        assert asyncio.get_running_loop() is loop

    asyncio.run(cell())


def test_a_callback_may_look_but_not_wait(master, url):
    outcomes = queue.Queue()

    def hook(event):
        for action in actions:
            try:
                outcomes.put(action())
            except RuntimeError as error:
                outcomes.put(str(error))
        actions.clear()

    with blocking.open_master(url, timeout=PATIENCE, on_frame=hook) as own:
        actions = [
            lambda: (own.connected, own.unit(1).counters.replies),
            lambda: own.unit(1).read_coils(0, 1),
            own.close,
            lambda: master.unit(1).read_coils(0, 1),
            lambda: blocking.open_master(url),
        ]
        assert own.unit(1).read_holding_registers(4, 1) == [4]
        assert outcomes.get_nowait() == (True, 0)
        assert all("from a master's callback" in outcomes.get_nowait() for _ in range(4))
        assert own.unit(1).read_holding_registers(5, 1) == [5]


def test_watching_and_reconnecting(master):
    events, unit = [], master.unit(1)
    stop = master.watch(lambda event: events.append((event, master.connected)))
    master.reconnect()
    until(lambda: len(events) == 2)
    assert [(event.kind, connected) for event, connected in events] == [
        ("link_down", False),
        ("link_up", True),
    ]
    stop()
    master.reconnect()
    assert unit.read_holding_registers(4, 1) == [4] and len(events) == 2
    master.close()
    stop()


def test_threads_share_reads(master):
    unit = master.unit(1, max_age=60)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: unit.read_holding_registers(4, 1), range(20))) == [[4]] * 20
    assert master.counters.frames_sent == 1
    unit.write_register(4, 9)
    assert unit.read_holding_registers(4, 1) == [9]


def test_resync_and_the_request_hook(url):
    frames, events = [], []
    settings = {"resync": "loopback", "on_frame": frames.append, "on_request": events.append}
    with blocking.open_master(url, timeout=PATIENCE, send_within=PATIENCE, **settings) as master:
        for address in (0, 1):
            assert master.unit(1, resync_always=True).read_holding_registers(address, 1) == [address]
        assert master.counters.busy_time > 0
    assert [frame.pdu[0] for frame in frames if frame.direction == "tx"] == [3, 8, 3]
    assert [(event.function, event.attempts) for event in events] == [(3, 1), (3, 1)]
