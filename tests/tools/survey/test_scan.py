import asyncio
import os
import termios
from contextlib import aclosing

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store, good_reply, join
from ...support.clock import now, on_virtual_clock
from ...support.terminal import Adapter
from ...support.wire import flip, rtu

URL = "rtu://virtual"


async def scanned(script, *arguments, echo=False, **options):
    async with VirtualLine() as line:
        device = await join(line, script)
        results = mb.scan(URL, *arguments, connect=line.node(echo=echo).connect, **options)
        return [found async for found in results], device


def only(unit, answer, after=0.01):
    """A device that has function 3 alone, and meets the others with silence."""

    def script(device, request):
        if request[:2] == bytes([unit, 3]):
            device.say(answer(request), after)

    return script


@on_virtual_clock
async def test_units_are_found_with_their_identification():
    class OldDevice(mb.Handler):
        def report_server_id(self):
            return b"\x07\xffold"

    units = {
        5: filled_store(identification={0: "Acme", 1: "M1", 2: "1.0", 4: "Meter", 0x80: "private"}),
        17: OldDevice(),
        247: mb.Handler(),
    }
    async with VirtualLine() as line, mb.open_slave(URL, units, connect=line.node().connect):
        began, shares = now(), []
        results = mb.scan(URL, connect=line.node().connect, progress=lambda *step: shares.append(step[2]))
        found = [(each.unit, each.identification, each.server_id, each.problem) async for each in results]
    assert found == [
        (5, {0: b"Acme", 1: b"M1", 2: b"1.0", 4: b"Meter"}, None, None),
        (17, {}, b"\x07\xffold", None),
        (247, {}, None, None),
    ]
    assert shares == [done / 247 for done in range(247)]
    assert now() - began < 60


@on_virtual_clock
async def test_it_only_reads_and_never_broadcasts():
    _, device = await scanned(only(2, good_reply))
    assert {request[1] for request in device.heard} == {3, 4, 17, 43}
    assert {request[0] for request in device.heard} == set(range(1, 248))


@pytest.mark.parametrize(("probes", "units"), [([("holding", 0)], []), ([("input", 0x1010)], [3])])
@on_virtual_clock
async def test_a_device_that_answers_one_address_only(probes, units):
    def script(device, request):
        if request == rtu(3, "04 1010 0001"):
            device.say(rtu(3, "04 02 0000"))

    found, _ = await scanned(script, range(1, 6), probes=probes)
    assert [each.unit for each in found] == units


@pytest.mark.parametrize("unit", [1, 8])
@pytest.mark.parametrize("latency", [0.05, 0.15, 0.35, 0.9])
@on_virtual_clock
async def test_a_slow_unit_is_found_under_its_own_id(unit, latency):
    (found,), _ = await scanned(only(unit, good_reply, latency), range(1, 9))
    assert (found.unit, found.problem) == (unit, None)
    assert found.latency == pytest.approx(latency, abs=0.01)


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (lambda request: flip(good_reply(request), 3), "bad CRC"),
        (lambda request: good_reply(request)[:-2] + good_reply(request)[:-3:-1], "swapped_crc"),
        (lambda request: rtu(2, "03 04 00000000"), "register_width=4"),
    ],
)
@on_virtual_clock
async def test_a_unit_that_answers_badly_is_reported_with_the_cause(answer, problem):
    (found,), _ = await scanned(only(2, answer), range(1, 4))
    assert found.unit == 2 and problem in found.problem


@pytest.mark.parametrize("script", [None, lambda device, _: device.say(b"\x55\xaa\x13\x37\x99")])
@on_virtual_clock
async def test_neither_echo_nor_noise_is_a_unit(script):
    assert (await scanned(script, range(1, 9), echo=True))[0] == []


async def test_a_gateway_that_answers_for_absent_units_is_not_believed():
    async with (
        VirtualLine() as line,
        mb.open_slave(URL, {2: filled_store()}, connect=line.node().connect),
        mb.open_master(URL, connect=line.node().connect, timeout=0.2, retries=0, guard=0) as master,
        mb.open_slave("tcp://:0", {1: master.unit(1), 2: master.unit(2), 255: filled_store()}) as gateway,
    ):
        assert [found.unit async for found in mb.scan(gateway.url, timeout=5)] == [255, 2]


class Particular(Adapter):
    """Each unit understands only its own speed."""

    def __init__(self, link, speeds):
        super().__init__(link)
        self.speeds = speeds

    def _readable(self):
        request = os.read(self.fd, 256)
        if self.speeds.get(request[0]) == termios.tcgetattr(self.port_fd)[4]:
            os.write(self.fd, rtu(request[0], bytes([request[1] | 0x80, 1])))


@pytest.mark.parametrize(
    ("exhaustive", "expected"),
    [(False, [(1, 38400), (4, 38400)]), (True, [(1, 38400), (3, 9600), (4, 38400)])],
)
async def test_searching_for_the_baud_rate(tmp_path, exhaustive, expected):
    speeds = {1: termios.B38400, 3: termios.B9600, 4: termios.B38400}
    with Particular(tmp_path / "port", speeds) as adapter:
        results = mb.scan(
            f"{adapter.url}?baud=300&echo=false", range(1, 5), bauds=[9600, 38400], exhaustive=exhaustive
        )
        found = [(each.unit, each.url) async for each in results]
    assert found == [(unit, f"{adapter.url}?baud={baud}&echo=false") for unit, baud in expected]


@on_virtual_clock
async def test_low_units_are_tried_on_every_setting_first():
    steps = []
    await scanned(
        None,
        range(1, 4),
        bauds=[9600],
        parities="NE",
        progress=lambda url, unit, _: steps.append((url, unit)),
    )
    none, even = (f"{URL}?baud=9600&parity={parity}" for parity in "NE")
    assert steps[:4] == [(none, 1), (none, 2), (even, 1), (even, 2)]
    assert steps[4:] == [(url, unit) for url in (none, even) for unit in (1, 2, 3)]


async def test_stopping_early_closes_the_link():
    async with mb.open_slave("tcp://:0", {1: filled_store()}) as slave:
        async with aclosing(mb.scan(slave.url)) as results:
            assert (await anext(results)).unit == 1
        async with asyncio.timeout(10):
            while slave.connections:
                await asyncio.sleep(0.002)


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("tcp://", {"bauds": [9600]}, "only a serial port"),
        (URL, {"units": [0]}, "broadcast"),
        (URL, {"units": []}, "at least one unit"),
        (URL, {"parities": ["X"]}, "parity must be"),
        (URL, {"probes": [("held", 0)]}, "unknown table"),
        (URL, {"probes": [("holding", 400001)]}, "the address must be 0 to 65535, not 400001$"),
    ],
)
def test_bad_arguments_raise_at_the_call(url, options, message):
    with pytest.raises(ValueError, match=message):
        mb.scan(url, **options)


@on_virtual_clock
async def test_a_search_finds_a_slow_unit_at_its_own_setting():
    urls = []

    def script(device, request):
        if "9600" in urls[-1]:
            only(2, good_reply, 0.6)(device, request)

    def progress(url, unit, share):
        urls.append(url)

    async with VirtualLine() as line:

        async def connect(factory):
            # What was sent at the last baud rate is not heard at this one.
            device.node.inject(lose=True, frames=None)
            await asyncio.sleep(1)
            device.node.heal()
            await node.connect(factory)

        device, node = await join(line, script), line.node()
        results = mb.scan(URL, [1, 2], bauds=[9600, 19200], progress=progress, connect=connect)
        assert [(each.unit, each.url) async for each in results] == [(2, f"{URL}?baud=9600")]


@on_virtual_clock
async def test_a_gateway_with_a_longer_timeout_is_not_flooded():
    async with (
        VirtualLine() as line,
        VirtualLine() as network,
        mb.open_slave(URL, {12: filled_store()}, connect=line.node().connect),
        mb.open_master(URL, connect=line.node().connect, timeout=3, retries=0) as master,
        mb.open_slave("tcp://", {n: master.unit(n) for n in range(1, 13)}, connect=network.node().connect),
    ):
        results = mb.scan("tcp://", range(1, 13), connect=network.node().connect)
        assert [(each.unit, each.problem) async for each in results] == [(12, None)]
