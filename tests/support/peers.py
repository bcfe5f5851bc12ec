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
