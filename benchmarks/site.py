"""`modbus-aio run` on many TCP devices, as a process of its own, with a real broker where there is one."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, contextmanager
from datetime import datetime
from functools import partial
from math import isclose
from pathlib import Path
from typing import NamedTuple

from . import far_side
from .harness import OURS, Figures, Suite, check, cpu_ticks, status_of
from .points import as_csv, map_of, right_value
from .wire import HOST, REGISTERS, UNIT

_KINDS = map_of(50)
_MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
# In seconds.
_WARM_UP, _LONG_RUN, _SHORT_RUN, _PATIENCE = 20, 60, 2, 120
_CHECK_ALL_VALUES_EVERY = 5


class _Mark(NamedTuple):
    second: int
    cpu_seconds: float
    mebibytes: float
    bytes_written: int


class _Tally:
    """The devices count their replies, so a sample that is lost or out of order shows."""

    def __init__(self) -> None:
        self.last: dict[str, int] = {}
        # By the second in which they were read, which may be well before they come here.
        self.samples, self.skipped = Counter[int](), Counter[int]()

    def add(self, device: str, record: dict) -> None:
        check(not record["errors"], f"a point of {device} failed: {record['errors']!r:.200}")
        rise = record["values"]["p0"] - REGISTERS[0]
        check(rise == self.last.get(device, rise - 1) + 1, f"a sample of {device} is lost or out of order")
        if not rise % _CHECK_ALL_VALUES_EVERY:
            right = (right_value(*each, rise) for each in _KINDS.items())
            pairs = zip(record["values"].values(), right, strict=True)
            check(all(isclose(*pair, rel_tol=1e-6) for pair in pairs), "a point's value is wrong")
        self.last[device] = rise
        second = int(datetime.fromisoformat(record["time"]).timestamp())
        self.samples[second] += 1
        self.skipped[second] += record["skipped"]


@contextmanager
def _process(*command: object, **options: object) -> Iterator[subprocess.Popen]:
    with subprocess.Popen([*map(str, command)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def _broker(folder: Path) -> Iterator[int | None]:
    if not _MOSQUITTO:
        yield None
        return
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    config = folder / "mosquitto.conf"
    config.write_text(f"listener {port} {HOST}\nallow_anonymous true\nmax_queued_messages 0\n")
    with _process(_MOSQUITTO, "-c", config, stderr=subprocess.PIPE) as process:
        check(any(b" running" in line for line in process.stderr), "mosquitto does not start")
        yield port


def _site_file(folder: Path, devices: int, port: int, broker: int | None) -> Path:
    (folder / "map.csv").write_text(as_csv(_KINDS))
    parts = ["format = 1", f'[mqtt]\nurl = "mqtt://{HOST}:{broker}"\ntopic = "bench"' if broker else ""]
    for number in range(devices):
        parts.append(f'[lines.l{number}]\nurl = "tcp://{HOST}:{port}"\ntimeout = 10')
        parts.append(f'[devices.d{number}]\nline = "l{number}"\nunit = {UNIT}\nprofile = "map.csv"')
    (file := folder / "site.toml").write_text("\n".join(parts))
    return file


async def _from_broker(port: int) -> AsyncIterator[tuple[str, dict]]:
    import aiomqtt

    async with aiomqtt.Client(HOST, port) as client:
        await client.subscribe("bench/+/samples")
        async for message in client.messages:
            yield message.topic.value.split("/")[1], json.loads(message.payload)


async def _from_output(site: subprocess.Popen) -> AsyncIterator[tuple[str, dict]]:
    for line in site.stdout:
        yield (record := json.loads(line))["device"], record


def _mark_at(pid: int, second: int) -> _Mark:
    """Just before that second's cycle begins."""
    time.sleep(max(0, second - 0.02 - time.time()))
    # It counts what goes to files and pipes, and not what is sent on sockets.
    written = status_of(pid, "wchar", "io")
    cpu_seconds = cpu_ticks(pid) / os.sysconf("SC_CLK_TCK")
    return _Mark(second, cpu_seconds, status_of(pid, "VmRSS") / 1024, written)


async def _measure(site: subprocess.Popen, broker: int | None, devices: int, seconds: int) -> Figures:
    tally = _Tally()
    async with (
        asyncio.timeout(seconds + _PATIENCE),
        aclosing(_from_broker(broker) if broker else _from_output(site)) as samples,
    ):
        while len(tally.last) < devices:
            tally.add(*await anext(samples))
        start = int(time.time()) + (_WARM_UP if seconds == _LONG_RUN else 1)
        with ThreadPoolExecutor(1) as pool:
            marks = pool.map(partial(_mark_at, site.pid), (start, start + seconds // 2, start + seconds))
            while max(tally.samples) <= start + seconds:
                tally.add(*await anext(samples))
            first, middle, last = marks

    def between(counts: Counter[int], one: _Mark, other: _Mark) -> int:
        return sum(counts[second] for second in range(one.second, other.second))

    def cpu_us(one: _Mark, other: _Mark) -> float:
        return 1e6 * (other.cpu_seconds - one.cpu_seconds) / max(1, between(tally.samples, one, other))

    count = between(tally.samples, first, last)
    return {
        "samples/s": count / seconds,
        "skipped cycles": between(tally.skipped, first, last),
        "% of a core": 100 * (last.cpu_seconds - first.cpu_seconds) / seconds,
        "CPU us per sample, first half": cpu_us(first, middle),
        "CPU us per sample, second half": cpu_us(middle, last),
        "MiB at the start": first.mebibytes,
        "MiB in the middle": middle.mebibytes,
        "MiB at the end": last.mebibytes,
        "bytes written per sample": (last.bytes_written - first.bytes_written) / max(1, count),
    }


def many_devices(devices: int, stack: str, seconds: float) -> Figures:
    with (
        tempfile.TemporaryDirectory() as folder,
        far_side.server(counting=True) as port,
        _broker(Path(folder)) as broker,
    ):
        command = sys.executable, "-m", "modbus_aio", "run", _site_file(Path(folder), devices, port, broker)
        with _process(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as site:
            figures = asyncio.run(
                _measure(site, broker, devices, _LONG_RUN if seconds >= 0.5 else _SHORT_RUN)
            )
            site.send_signal(signal.SIGTERM)
            _, errors = site.communicate(timeout=_PATIENCE)
            check(site.returncode == 0, f"the site did not stop cleanly: {errors[-500:]!r}")
    return figures


_OUTPUT = "a spool and mosquitto" if _MOSQUITTO else "standard output, since mosquitto is not installed"
SUITES = [
    Suite(
        f"site-{devices}",
        f"{devices:,} TCP devices of {len(_KINDS)} points, each read once a second, to {_OUTPUT}",
        partial(many_devices, devices),
        (OURS,),
        is_long=True,
    )
    for devices in (3, 100, 1000)
]
