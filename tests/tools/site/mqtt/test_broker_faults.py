"""A broker that is away, hangs, rejects us or refuses messages."""

import asyncio
import ssl
import sys
import threading
from pathlib import Path

import pytest

from modbus_aio._tools.site.mqtt import connection, outages, refusals, samples
from modbus_aio._tools.site.mqtt import sink as sink_module
from modbus_aio._tools.site.mqtt.connection import Lost
from modbus_aio._tools.site.settings import MqttSettings

from ....support.broker import mosquitto
from ....support.certificates import Authority
from ....support.clock import on_virtual_clock, until
from ....support.peers import running
from .rig import Device, levels, older_broker, server, sink_to, take, warnings_in

SAMPLES = "plant/tank/samples"


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(outages, "_FIRST_PAUSE", 0.02)
    monkeypatch.setattr(outages, "_LONGEST_PAUSE", 0.05)
    monkeypatch.setattr(samples, "_RETRY", 0.05)


async def test_an_outage_loses_nothing_and_is_logged_once(broker, caplog):
    tank = Device()
    async with sink_to(broker, tank) as sink:
        await take(sink, tank, level=0)
        await until(lambda: sink.connected and not sink.waiting)
        async with broker.watch(SAMPLES, session="test"):
            pass
        await broker.stop()
        for number in range(1, 50):
            await take(sink, tank, level=number)
        await asyncio.sleep(0.15)
        assert (sink.connected, sink.waiting) == (False, 49)
        await broker.start()
        async with broker.watch(SAMPLES, session="test") as watcher:
            await watcher.wait_for(SAMPLES, 49)
    assert levels(watcher) == list(range(1, 50))
    gone, back = warnings_in(caplog)
    assert gone.startswith(f"no connection to the broker at 127.0.0.1:{broker.port}: ")
    assert back.endswith("is connected again")


async def test_a_broker_that_forgot_everything_is_told_again(broker, profile):
    tank = Device(profile=profile)
    async with sink_to(broker, tank, discovery=True) as sink:
        async with broker.watch() as watcher:
            await take(sink, tank, level=7)
            await until(lambda: "online" in watcher.texts("plant/tank/availability"))
            await watcher.wait_for("plant/status")
        before = await broker.retained()
        await broker.stop(kill=True)
        await broker.start()
        async with broker.watch("plant/status") as watcher:
            await watcher.wait_for("plant/status")
        assert await broker.retained() == before
        assert len(before) == 4


KILLED = """
import asyncio, itertools, sys
from pathlib import Path
from types import SimpleNamespace
from tests.tools.site.mqtt.rig import Device, sink_to, take

async def main():
    tank = Device()
    async with sink_to(SimpleNamespace(port=int(sys.argv[1]), folder=Path(sys.argv[2])), tank) as sink:
        for number in range(100_000):
            await take(sink, tank, level=number)
            print(number, int(sink.connected), flush=True)
            await asyncio.sleep(0.001)

asyncio.run(main())
"""


async def test_every_stored_sample_survives_a_stopped_broker_and_a_killed_process(broker):
    async def lines(count, connected):
        while count:
            count -= int((await site.stdout.readline()).split()[1]) == connected

    async with broker.watch(SAMPLES, session="test"):
        pass
    command = (sys.executable, "-c", KILLED, broker.port, broker.folder)
    async with running(*command, cwd=Path(__file__).parents[4]) as site:
        await lines(30, connected=True)
        with pytest.raises(OSError, match=r"spool\.db as the spool: another site is using it"):
            async with sink_to(broker):
                pass
        await broker.stop()
        await lines(30, connected=False)
        await broker.start()
        await lines(30, connected=True)
        broker.freeze()
        await lines(30, connected=True)
        site.kill()
        rest = await site.stdout.read()
    broker.thaw()
    async with broker.watch(SAMPLES, session="test") as watcher:
        async with broker.watch("plant/status") as status:
            await until(lambda: status.texts("plant/status")[-1:] == ["offline"])
        async with sink_to(broker, tank := Device()) as sink:
            await take(sink, tank, level=-1)
            await until(lambda: -1 in levels(watcher))
    *firsts, _ = dict.fromkeys(levels(watcher))
    assert firsts == list(range(len(firsts)))
    assert len(firsts) >= 120 + rest.count(b"\n")


@pytest.mark.parametrize("tls", [False, True])
async def test_closing_does_not_wait_for_a_connection_under_way(broker, tls, monkeypatch):
    monkeypatch.setattr(connection, "_PATIENCE", 1000)
    threads, greeted = set(threading.enumerate()), asyncio.Event()

    async def say_nothing(reader, writer):
        await reader.read(1)
        greeted.set()
        await reader.read()

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if tls else None
    async with asyncio.timeout(30), server(say_nothing) as port, sink_to(broker, port=port, tls=context):
        await greeted.wait()
    assert set(threading.enumerate()) <= threads


async def test_closing_gives_up_on_a_broker_that_hangs_and_keeps_the_samples(broker, monkeypatch):
    tank = Device()
    async with broker.watch() as watcher:
        with monkeypatch.context() as patch:
            patch.setattr(sink_module, "_GOODBYE_TIMEOUT", 0.05)
            async with asyncio.timeout(30), sink_to(broker, tank) as sink:
                await watcher.wait_for("plant/status")
                broker.freeze()
                await asyncio.gather(*(take(sink, tank, level=number) for number in range(100)))
        broker.thaw()
        await until(lambda: watcher.texts("plant/status") == ["online", "offline"])
        async with sink_to(broker, tank) as sink:
            assert sink.waiting == 100
            await until(lambda: levels(watcher)[-100:] == list(range(100)))


async def test_a_silent_broker_is_given_up(broker, monkeypatch, caplog):
    monkeypatch.setattr(connection, "_KEEPALIVE", 1)
    async with sink_to(broker) as sink:
        await until(lambda: sink.connected)
        broker.freeze()
        await until(lambda: warnings_in(caplog), timeout=30)
    assert "keep alive timeout" in warnings_in(caplog)[0]


async def test_passwords(tmp_path, caplog):
    caplog.set_level(0)
    async with mosquitto(tmp_path, start=False) as broker:
        await broker.set_passwords(site="sesame")
        async with sink_to(broker, username="site", password="sesame!"):
            await until(lambda: warnings_in(caplog))
            await broker.start()
            await until(lambda: len(warnings_in(caplog)) > 1)
            await asyncio.sleep(0.15)
        async with sink_to(broker, username="site", password="sesame") as sink:
            await until(lambda: sink.connected)
    assert [each.split(": ", 1)[1] for each in warnings_in(caplog)] == [
        "connection refused; trying again",
        "it refuses the connection: not authorized; trying again",
    ]
    assert "sesame" not in caplog.text


async def test_tls(tmp_path, caplog):
    authority, tank = Authority(tmp_path), Device()
    own = authority.issue("broker")
    config = (f"cafile {authority.path}", f"certfile {own}", f"keyfile {own}", "require_certificate true")
    async with mosquitto(tmp_path, *config) as broker, broker.watch() as watcher:
        async with sink_to(broker, tank, tls=Authority(tmp_path, "stranger").context("site")) as sink:
            await take(sink, tank, level=1)
            await until(lambda: warnings_in(caplog))
        async with sink_to(broker, tank, tls=authority.context("site")):
            await watcher.wait_for(SAMPLES)
        await until(lambda: watcher.texts("plant/status") == ["online", "offline"])
    (warning,) = warnings_in(caplog)
    assert "certificate verify failed" in warning


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00", b""])
async def test_a_broker_without_mqtt_5(broker, refusal, caplog):
    tank = Device()
    async with broker.watch() as watcher, older_broker(broker, refusal) as port:
        async with sink_to(broker, tank, port=port) as sink:
            await take(sink, tank, level=1)
            await watcher.wait_for(SAMPLES)
        await until(lambda: watcher.texts("plant/status") == ["online", "offline"])
    assert not warnings_in(caplog)


async def test_it_needs_no_add_reader(broker, monkeypatch):
    """Windows' default loop has none."""
    for name in ("add_reader", "add_writer"):
        monkeypatch.setattr(asyncio.get_running_loop(), name, None)
    async with sink_to(broker, tank := Device()) as sink:
        await take(sink, tank, level=1)
        await until(lambda: not sink.waiting)


@pytest.mark.parametrize("hangs_up", [False, True])
async def test_refused_samples_are_kept_and_hold_up_no_other_device(tmp_path, caplog, monkeypatch, hangs_up):
    # With this setting, mosquitto 2.0.11 hangs up after each refusal.
    config = ["max_queued_messages 0"] if hangs_up else []
    monkeypatch.setattr(refusals, "_LONGEST_BAN", 0.3)
    (rules := tmp_path / "rules").write_text(f"topic deny {SAMPLES}\ntopic readwrite #\n")
    tank, silo = Device(), Device("silo")
    async with (
        mosquitto(tmp_path, f"acl_file {rules}", *config) as broker,
        broker.watch() as watcher,
        sink_to(broker, tank, silo) as sink,
    ):
        for number in range(50):
            await asyncio.gather(take(sink, tank, level=number), take(sink, silo, level=number))
        await watcher.wait_for("plant/silo/samples", 50)
        await until(lambda: sink.waiting == 50)
        await asyncio.sleep(0.15)
        rules.write_text("topic readwrite #\n")
        broker.reload()
        await watcher.wait_for(SAMPLES, 50)
        await until(lambda: not sink.waiting)
    for topic in (SAMPLES, "plant/silo/samples"):
        assert list(dict.fromkeys(levels(watcher, topic))) == list(range(50))
    assert (sink.waiting, sink.dropped) == (0, 0)
    told = [each for each in warnings_in(caplog) if "refuses" in each]
    assert told == [f"the broker refuses {SAMPLES}: not authorized; the spool keeps them"]


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
async def test_a_sample_that_is_too_large_jams_nothing_and_an_old_state_is_not_online(
    tmp_path, caplog, limit
):
    tank = Device()
    async with (
        mosquitto(tmp_path, f"{limit} 1000") as broker,
        broker.watch() as watcher,
        sink_to(broker, tank) as sink,
    ):
        for level, availability in [(1, "online"), ("x" * 1000, "offline"), (3, "online")]:
            await take(sink, tank, level=level)
            await until(lambda now=availability: watcher.texts("plant/tank/availability")[-1:] == [now])
        await until(lambda: 3 in levels(watcher) and not sink.waiting, timeout=30)
        await until(lambda: watcher.texts("plant/status")[-1:] == ["online"])
    assert list(dict.fromkeys(levels(watcher))) == [1, 3]
    assert sink.dropped == 1
    assert any("being dropped" in each and SAMPLES in each for each in warnings_in(caplog))


@on_virtual_clock
async def test_a_broker_that_keeps_hanging_up_floods_no_log(caplog):
    outage = outages.Outages(MqttSettings(host="::1", port=1, topic="plant", spool=Path()))
    for _ in range(100):
        with outage.connected():
            await asyncio.sleep(1)
        outage.lost(Lost("it closed the connection"))
    assert len(warnings_in(caplog)) == 6
    assert "keeps hanging up" in warnings_in(caplog)[-1]
    with outage.connected():
        await asyncio.sleep(20)
    assert warnings_in(caplog)[6:] == ["the broker at [::1]:1 is connected again"]


@on_virtual_clock
async def test_no_sample_is_given_up_for_hang_ups_and_it_is_offered_less_and_less_often():
    hang_ups, large = refusals.HangUps(), refusals.Outline(SAMPLES, 2000)
    pauses = []
    for _ in range(11):
        hang_ups.hung_up([large])
        hang_ups.taken(refusals.Outline("plant/status", 20))
        pauses.append(0)
        while refusal := hang_ups.refusal(large):
            assert not refusal.final
            await asyncio.sleep(1.001)
            pauses[-1] += 1
    assert pauses == [0, 0, 0, 5, 10, 20, 40, 80, 120, 120, 120]
