"""Ctrl-C, closing, forks and the end of the program."""

import _thread
import asyncio
import gc
import itertools
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress

import pytest

import modbus_aio as mb
from modbus_aio import blocking
from modbus_aio.testing import VirtualLine

from ..support.background import PATIENCE, in_background, until

# `interrupt_main` wakes no wait for a lock, and neither does Ctrl-C on Windows.
INTERRUPTS = {
    "signal": lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT),
    "as on Windows": _thread.interrupt_main,
}


@pytest.fixture(autouse=True)
def ctrl_c_works():
    """A program that a shell starts in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def our_threads():
    return [each for each in threading.enumerate() if each.name == "modbus_aio"]


@contextmanager
def interrupted(ready, interrupt=INTERRUPTS["signal"]):
    def press():
        assert ready.wait(PATIENCE)
        interrupt()

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        pool.submit(press)
        yield


def telling(event, values):
    """The values of a write, which say when it is being queued."""
    event.set()
    yield from values


@pytest.mark.parametrize("how", INTERRUPTS)
def test_an_interrupted_write_that_was_queued_is_never_sent(master, store, how):
    unit, queued = master.unit(1), threading.Event()
    with interrupted(store.reached, INTERRUPTS[how]):
        unit.read_holding_registers(store.SLOW, 1)
    with interrupted(queued, INTERRUPTS[how]):
        unit.write_registers(4, telling(queued, [1000]))
    store.gate.set()
    assert unit.read_holding_registers(4, 1) == [4]
    assert master.counters.frames_sent == 2


def test_under_asyncio_run_an_interrupt_ends_the_call_and_lets_the_task_clean_up(master, store):
    unit = master.unit(1)

    async def main():
        try:
            unit.read_holding_registers(store.SLOW, 1)
            unit.write_register(4, 1000)
        finally:
            store.gate.set()
            unit.write_register(5, 0)

    with interrupted(store.reached):
        asyncio.run(main())
    assert unit.read_holding_registers(4, 2) == [4, 0]


@contextmanager
def interrupted_at(step):
    """Raises KeyboardInterrupt where a signal may: as a Python function begins, or a built-in one returns."""
    steps = itertools.count()

    def trace(frame, event, argument):
        if event in ("call", "c_return") and "blocking" in frame.f_code.co_filename and next(steps) == step:
            raise KeyboardInterrupt

    sys.setprofile(trace)
    try:
        yield
    finally:
        sys.setprofile(None)


def test_an_interrupt_at_any_step_of_a_call_leaves_the_master_usable(master):
    unit = master.unit(1)
    for step in itertools.count():
        with suppress(KeyboardInterrupt), interrupted_at(step):
            unit.read_holding_registers(1, 1)
            break
        assert unit.read_holding_registers(2, 1) == [2]
    assert step > 8


def test_a_call_runs_no_finaliser_that_could_swallow_an_interrupt(master):
    unit, files = master.unit(1), set()
    gc.collect()
    gc.disable()
    sys.setprofile(lambda frame, event, argument: files.add(os.path.basename(frame.f_code.co_filename)))
    try:
        for _ in range(50):
            unit.read_coils(0, 1)
    finally:
        sys.setprofile(None)
        gc.enable()
    assert "_bridge.py" in files and not [each for each in files if "weakref" in each]


@pytest.mark.parametrize("how", INTERRUPTS)
def test_an_interrupted_open_leaves_nothing(how):
    connecting = threading.Event()

    async def connect(factory):
        with socket.socket():
            connecting.set()
            await asyncio.Event().wait()

    with interrupted(connecting, INTERRUPTS[how]):
        blocking.open_master("tcp://:1?connect_timeout=60", connect=connect)
    assert not our_threads()


def test_a_failed_open_leaves_nothing():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(mb.LinkError, match="cannot connect"):
            blocking.open_master(f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not our_threads()
    with pytest.raises(ValueError, match="timeout"):
        blocking.open_master("tcp://:1", timeout=-1)
    assert not our_threads()


def test_closing_fails_the_calls_in_progress(master, store):
    unit, queued = master.unit(1), threading.Event()
    with ThreadPoolExecutor(4) as pool:
        in_flight = pool.submit(unit.read_holding_registers, store.SLOW, 1)
        assert store.reached.wait(PATIENCE)
        waiting = pool.submit(unit.write_registers, 4, telling(queued, [1000]))
        assert queued.wait(PATIENCE)
        for closing in [pool.submit(master.close), pool.submit(master.close)]:
            closing.result()
            assert not our_threads()
    errors = [(type(each.exception()), each.exception().maybe_executed) for each in (in_flight, waiting)]
    assert errors == [(mb.LinkError, True), (mb.LinkError, False)]
    assert (master.connected, master.counters.frames_sent, store.holding_registers[4]) == (False, 1, 4)
    with pytest.raises(mb.LinkError, match="closed") as error:
        master.unit(2).write_register(0, 0)
    assert not error.value.maybe_executed


def test_a_reconnect_that_waits_can_be_interrupted_and_is_failed_by_closing(url):
    reopening = threading.Event()

    async def connect(factory):
        if opened:
            reopening.set()
            await asyncio.Event().wait()
        port = int(url.rpartition(":")[2])
        opened.append(await asyncio.get_running_loop().create_connection(factory, "127.0.0.1", port))

    opened = []
    with blocking.open_master(f"{url}?connect_timeout=60", connect=connect) as master:
        with interrupted(reopening):
            master.reconnect()
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(master.reconnect)
            until(waiting.running)
            assert not master.connected
            master.close()
        assert isinstance(waiting.exception(), mb.LinkError)


def test_no_call_hangs_when_it_meets_the_closing(url):
    def keep_reading(master):
        with pytest.raises(mb.LinkError):
            while True:
                assert master.unit(1).read_holding_registers(3, 1) == [3]

    with ThreadPoolExecutor(4) as pool:
        for replies in range(10):
            with blocking.open_master(url, timeout=PATIENCE) as master:
                readers = [pool.submit(keep_reading, master) for _ in range(4)]
                until(lambda: master.counters.replies >= replies)  # noqa: B023
            assert [each.result(PATIENCE) for each in readers] == [None] * 4


def test_a_signal_handler_may_close_the_master(master, store):
    signal.signal(signal.SIGINT, lambda *_: master.close())
    with ThreadPoolExecutor(1) as pool, pytest.raises(mb.LinkError, match="closed"):
        pool.submit(lambda: store.reached.wait(PATIENCE) and INTERRUPTS["signal"]())
        master.unit(1).read_holding_registers(store.SLOW, 1)


def test_a_callback_that_exits_ends_the_master_and_says_so(url, caplog):
    with blocking.open_master(url, on_frame=lambda event: event.direction == "rx" and sys.exit()) as master:
        for _ in range(2):
            with pytest.raises(mb.LinkError, match="closed"):
                master.unit(1).read_coils(0, 1)
    assert "its callback cannot end the program" in caplog.text


def test_the_last_handle_to_go_closes_the_master(url):
    unit = blocking.open_master(url, timeout=PATIENCE).unit(1)
    gc.collect()
    assert unit.read_holding_registers(4, 1) == [4]
    del unit
    until(lambda: not our_threads())


@pytest.fixture
def run_on_a_port(store):
    @asynccontextmanager
    async def serving():
        async with VirtualLine() as line, mb.open_slave(line.node().url, {1: store}):
            yield line.node().url

    def run(program):
        command = [sys.executable, "-c", f"url = {url!r}\n{program}"]
        result = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout.splitlines()

    with in_background(serving) as url:
        yield run


@pytest.mark.parametrize("ending", ["", "atexit.register(master.close)"])
def test_the_port_is_released_at_exit(run_on_a_port, ending):
    program = f"""
import atexit, threading
atexit.register(lambda: print(threading.active_count(), port.is_open))
from modbus_aio import blocking
master = blocking.open_master(url, timeout=20)
import gc, serial
(port,) = [each for each in gc.get_objects() if issubclass(type(each), serial.Serial)]
print(master.unit(1).read_holding_registers(4, 1))
{ending}
"""
    assert run_on_a_port(program) == ["[4]", "1 False"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_gets_an_error_and_leaves_the_link_alone(run_on_a_port):
    program = """
import os, sys, warnings
from modbus_aio import blocking
warnings.filterwarnings("ignore", ".*multi-threaded")
with blocking.open_master(url, timeout=20) as master:
    unit = master.unit(1)
    if not os.fork():
        for action in (lambda: unit.read_coils(0, 1), lambda: master.connected):
            try:
                action()
            except RuntimeError as error:
                print("before a fork" in str(error))
        sys.exit()
    print(os.wait()[1], unit.read_holding_registers(4, 1), master.counters.link_losses)
"""
    assert run_on_a_port(program) == ["True", "True", "0 [4] 0"]
