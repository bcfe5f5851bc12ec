"""Runs in the guest. Each line from the host names a function here, and is answered by a line."""

import asyncio
import fcntl
import glob
import json
import logging
import os
import subprocess
import sys
import termios
from array import array
from contextlib import contextmanager
from pathlib import Path

import modbus_aio as mb

TIOCGRS485, TIOCSRS485 = 0x542E, 0x542F
NOBODY = 65534
opened, warnings = [], []


class Collector(logging.Handler):
    def emit(self, record):
        warnings.append(record.getMessage())


async def open_master(url, timeout=10):
    """Like `open_slave`, it returns the warnings."""
    warnings.clear()
    opened.append(await mb.open_master(url, timeout=timeout, retries=0))
    return warnings


async def open_slave(url):
    warnings.clear()
    opened.append(await mb.open_slave(url, {17: mb.DataStore(holding_registers={0: list(range(500, 600))})}))
    return warnings


async def request(method, *arguments):
    return await getattr(opened[-1].unit(17), method)(*arguments)


async def close():
    while opened:
        await opened.pop().close()


async def exists(pattern):
    return glob.glob(pattern)


async def read_file(path):
    return Path(path).read_text().strip()


async def write_file(path, text):
    Path(path).write_text(text)


@contextmanager
def _descriptor(path):
    fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        yield fd
    finally:
        os.close(fd)


async def modem_lines():
    """RTS and DTR of the open master's port. Opening it a second time would raise them."""
    bits = array("I", [0])
    fd = next(fd for fd in map(int, os.listdir("/proc/self/fd")) if fd > 2 and os.isatty(fd))
    fcntl.ioctl(fd, termios.TIOCMGET, bits)
    return [bool(bits[0] & termios.TIOCM_RTS), bool(bits[0] & termios.TIOCM_DTR)]


async def rs485(path, flags=None):
    settings = array("I", [flags or 0] + [0] * 7)
    with _descriptor(path) as fd:
        fcntl.ioctl(fd, TIOCGRS485 if flags is None else TIOCSRS485, settings)
    return settings[0]


async def set_baud_base(path, base):
    info = array("I", [0] * 32)
    with _descriptor(path) as fd:
        fcntl.ioctl(fd, termios.TIOCGSERIAL, info)
        info[7] = base
        fcntl.ioctl(fd, termios.TIOCSSERIAL, info)


async def mbpoll_as_nobody(path):
    os.chmod(path, 0o666)
    command = ["mbpoll", "-mrtu", "-1", "-0", "-q", "-a17", "-t3", "-r7", "-o10", path]
    done = await asyncio.to_thread(subprocess.run, command, user=NOBODY, capture_output=True, text=True)
    return done.stdout + done.stderr


async def hold_up_the_loop_until(pattern):
    while not glob.glob(pattern):
        subprocess.run(["sleep", "0.1"], check=True)


async def main():
    logging.getLogger("modbus_aio").addHandler(Collector(logging.WARNING))
    with open(sys.argv[1], "r+b", buffering=0) as host:
        host.write(b"{}\n")
        while line := await asyncio.to_thread(host.readline):
            name, *arguments = json.loads(line)
            try:
                answer = {"value": await globals()[name](*arguments)}
            except Exception as error:
                answer = {"error": f"{type(error).__name__}: {error}"}
            host.write(json.dumps(answer).encode() + b"\n")


if __name__ == "__main__":
    asyncio.run(main())
