"""Other people's programs, as the far side of a test."""

import asyncio
import os
import re
import shutil
from contextlib import asynccontextmanager, suppress

import pytest


def need(present, name):
    if not present:
        (pytest.fail if os.environ.get("REQUIRE_PEERS") else pytest.skip)(f"{name} is not installed")


@asynccontextmanager
async def running(*command, **options):
    pipes = dict.fromkeys(("stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(*map(str, command), **pipes | options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def mbpoll(options, *operands):
    """Runs one poll. Returns the values by wire address, or the error's text."""
    need(shutil.which("mbpoll"), "mbpoll")
    async with running("mbpoll", "-0", "-1", "-o", "5", *options.split(), *operands) as process:
        output, errors = await process.communicate()
    if process.returncode or errors:
        return errors.decode()
    return {
        int(address): float(value) for address, value in re.findall(r"\[(\d+)\]:\s+(\S+)", output.decode())
    }


def mbpoll_target(slave=None, node=None):
    """The options and the operand that reach a TCP slave, or a node of a virtual line."""
    return ("-m rtu -P none", node.path) if node else (f"-p {slave.address[1]}", slave.address[0])


async def tshark(file, *fields):
    """The fields of each packet in a capture, with Wireshark's default protocols."""
    need(shutil.which("tshark"), "tshark")
    options = ["-n", "-r", file, "-o", "ip.check_checksum:TRUE", "-T", "fields"]
    async with running("tshark", *options, *(f"-e{field}" for field in fields)) as process:
        output, errors = await process.communicate()
    assert process.returncode == 0, errors
    return [line.split("\t") for line in output.decode().splitlines()]
