"""What differs between systems, as far as Linux can show it. tests/windows has the rest."""

import asyncio
import errno
import shutil
import socket
import subprocess
import sys
from contextlib import suppress

import pytest
import uvloop

import modbus_aio as mb

from ...support.bench import filled_store
from ...support.clock import until
from ...support.sockets import client_of, read_mbap
from ...support.wire import mbap, read_pdu
from ...tools.cli import command


class CompletionLoop(asyncio.SelectorEventLoop):
    """Like Windows' loop, it does not tell when a socket is ready."""

    def add_reader(self, fd, callback, *args):
        raise NotImplementedError

    async def sock_recvfrom(self, sock, size):
        # Before Python 3.12 the base class goes through add_reader.
        ready = self.create_future()
        self._add_reader(sock.fileno(), lambda: ready.done() or ready.set_result(None))
        try:
            await ready
        finally:
            self._remove_reader(sock.fileno())
        return sock.recvfrom(size)


def run_on(new_loop, main):
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main)


LOOPS = pytest.mark.parametrize("new_loop", [asyncio.new_event_loop, uvloop.new_event_loop, CompletionLoop])


def fail_next(monkeypatch, name, *errors):
    """Makes the next calls of a socket method fail. Returns the errors that are yet to come."""
    errors, real = list(errors), getattr(socket.socket, name)

    def method(*args):
        if errors:
            raise errors.pop(0)
        return real(*args)

    monkeypatch.setattr(socket.socket, name, method)
    return errors


async def read(url):
    async with mb.open_master(url, timeout=2, retries=0) as master:
        return await master.unit(17).read_holding_registers(0, 1)


async def test_a_udp_slave_answers_again_after_a_full_buffer(monkeypatch):
    # As in CPython 3.13.0 to 3.13.2, where the count never comes back to 0.
    monkeypatch.setattr(
        "asyncio.selector_events._SelectorDatagramTransport.get_write_buffer_size", lambda _: not left
    )
    left = [None]
    async with mb.open_slave("udp://:0", {17: filled_store()}) as slave:
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.sendto(mbap(1, 17, read_pdu(0, 1)), slave.address)
            left = fail_next(monkeypatch, "sendto", BlockingIOError())
            await until(lambda: not left)
        assert await read(slave.url) == [17000]


@LOOPS
def test_a_udp_slave_hears_again_after_an_error(new_loop, monkeypatch):
    async def main():
        async with mb.open_slave("udp://:0", {17: filled_store()}) as slave:
            left = fail_next(monkeypatch, "recvfrom", ConnectionResetError())
            with socket.socket(type=socket.SOCK_DGRAM) as client:
                client.connect(slave.address)
                client.send(mbap(1, 17, read_pdu(0, 1)))
                await until(lambda: slave.counters.frames_sent)
                assert client.recv(100) == mbap(1, 17, "03 02 4268")
            assert not left

    run_on(new_loop, main())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells the destination")
@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
def test_a_udp_slave_on_every_address_replies_from_the_one_that_was_asked(run):
    async def main():
        async with mb.open_slave("udp://0.0.0.0:0", {17: filled_store()}) as slave:
            port = slave.address[1]
            assert await read(f"udp://127.0.0.2:{port}") == [17000]
            with socket.socket(type=socket.SOCK_DGRAM) as client:
                for sent, host in enumerate(["127.0.0.3", "127.0.0.1", "127.0.0.3"], 2):
                    client.sendto(mbap(sent, 17, read_pdu(0, 1)), (host, port))
                    await until(lambda sent=sent: slave.counters.frames_sent == sent)
                    assert client.recvfrom(100)[1] == (host, port)

    run(main())


IPV6_PROGRAM = """
import asyncio, socket, modbus_aio as mb

async def main():
    request = bytes.fromhex("0001 0000 0006 01 01 0000 0001")
    async with mb.open_slave("udp://[::]:0", {1: mb.DataStore(coils={0: [1]})}) as slave:
        for host, interface in (("fd00::2", 0), ("fe80::2", 1), ("::1", 0)):
            with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as client:
                client.bind(("::1", 0))
                client.settimeout(10)
                client.sendto(request, (host, slave.address[1], 0, interface))
                print((await asyncio.to_thread(client.recvfrom, 100))[1][0])

asyncio.run(main())
"""


def test_the_same_over_ipv6():
    """Loopback has a single IPv6 address, so this runs in a network namespace of its own."""
    set_up = (
        "ip link set lo up && ip address add fd00::2 dev lo nodad && ip address add fe80::2/64 dev lo nodad"
    )
    shell = ["unshare", "--map-root-user", "--net", "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*shell, set_up], capture_output=True).returncode:
        pytest.skip("needs network namespaces, IPv6 and iproute2")
    program = [*shell, f'{set_up} && exec "$@"', "sh", sys.executable, "-c", IPV6_PROGRAM]
    assert subprocess.check_output(program, text=True).split() == ["fd00::2", "fe80::2", "::1"]


@LOOPS
def test_a_slave_accepts_again_after_failed_accepts(new_loop, monkeypatch, caplog):
    async def main():
        shortage = [OSError(errno.EMFILE, "")] * 2
        left = fail_next(monkeypatch, "accept", ConnectionAbortedError(), *shortage)
        async with mb.open_slave("tcp://:0", {17: filled_store()}) as slave:
            async with client_of(slave) as (reader, writer):
                writer.write(mbap(1, 17, read_pdu(0, 1)))
                assert await read_mbap(reader) == (1, 17, bytes.fromhex("03 02 4268"))
            assert not left

    run_on(new_loop, main())
    assert caplog.messages == ["cannot accept a connection: too many open files; trying again"]


async def test_closing_while_accepts_fail(monkeypatch):
    left = fail_next(monkeypatch, "accept", OSError(errno.EMFILE, ""))
    async with mb.open_slave("tcp://:0", {}) as slave:
        with socket.create_connection(slave.address):
            await until(lambda: not left)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(slave.address)


@pytest.mark.parametrize("turns", range(8))
async def test_a_connection_that_is_being_set_up_counts_once(turns):
    async with mb.open_slave("tcp://:0", {}, max_connections=2) as slave:
        with socket.create_connection(slave.address):
            for _ in range(turns):
                await asyncio.sleep(0)
            with socket.create_connection(slave.address), socket.create_connection(slave.address) as third:
                third.setblocking(False)
                assert await asyncio.get_running_loop().sock_recv(third, 1) == b""
                await until(lambda: slave.connections == 2)


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
@pytest.mark.parametrize("turns", range(8))
def test_closing_while_a_connection_is_being_set_up(run, turns):
    async def main():
        async with mb.open_slave("tcp://:0", {}) as slave:
            sock = socket.create_connection(slave.address, 10)
            for _ in range(turns):
                await asyncio.sleep(0)
        with sock, suppress(ConnectionResetError):
            assert sock.recv(1) == b""
        assert slave.connections == 0

    run(main())


@pytest.mark.parametrize(
    ("number", "winerror", "cause"),
    [
        (errno.EINVAL, 1225, "connection refused"),
        (10048, None, "address already in use"),
        (errno.EINVAL, 1236, r"as Windows says \(Windows error 1236\)"),
    ],
)
async def test_windows_errors_name_their_cause(monkeypatch, number, winerror, cause):
    error = OSError(number, "as Windows says")
    error.winerror = winerror
    fail_next(monkeypatch, "connect", error)
    with pytest.raises(mb.LinkError, match=f"{cause}$"):
        await mb.open_master("tcp://127.0.0.1:1")


@pytest.mark.skipif(sys.platform != "linux", reason="macOS is played by Linux")
async def test_keepalive_under_its_name_on_macos(monkeypatch):
    option = socket.TCP_KEEPIDLE
    async with mb.open_slave("tcp://:0?keepalive=7", {}) as slave:
        with monkeypatch.context() as macos, socket.create_connection(slave.address):
            macos.setattr(sys, "platform", "darwin")
            macos.delattr(socket, "TCP_KEEPIDLE")
            macos.setattr(socket, "TCP_KEEPALIVE", option, raising=False)
            await until(lambda: slave.connections)
            (session,) = slave._sessions
            assert session.link.socket.getsockopt(socket.IPPROTO_TCP, option) == 7


async def test_a_pipe_gets_utf_8_whatever_the_locale():
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "m³/h" in (await command.run("demo", env=command.ENVIRONMENT | locale)).out
