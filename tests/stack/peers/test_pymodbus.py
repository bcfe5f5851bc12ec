import json
import sys
from pathlib import Path

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.bench import filled_store
from ...support.certificates import Authority
from ...support.peers import running
from ...support.wire import contents

PEER = Path(__file__).with_name("pymodbus_peer.py")
pytestmark = [
    pytest.mark.usefixtures("pymodbus"),
    pytest.mark.parametrize("scheme", ["rtu", "ascii", "tcp", "udp", "tls", "rtu+tcp"]),
]


def credentials(scheme, folder):
    """Our URL's options, and the peer's arguments."""
    if scheme != "tls":
        return "", []
    authority = Authority(folder)
    return authority.options("ours"), [authority.path, authority.issue("theirs")]


async def test_our_master(scheme, tmp_path):
    options, files = credentials(scheme, tmp_path)
    async with (
        VirtualLine() as line,
        running(sys.executable, PEER, "slave", scheme, line.node().path, *files) as peer,
    ):
        port = int(await peer.stdout.readline())
        url = f"{scheme}://:{port}{options}" if port else f"{scheme}://{line.node().path}?baud=115200"
        async with mb.open_master(url, timeout=5, retries=0) as master:
            unit = master.unit(17)
            assert await unit.read_holding_registers(3, 125) == contents(17, 3, 125)
            await unit.write_registers(0, [1, 2, 3])
            await unit.write_register(1, 0x12)
            await unit.mask_write_register(1, 0xF2, 0x25)
            assert await unit.read_write_registers(0, 3, 2, [9]) == [1, 0x17, 9]
            assert await unit.loop_back(b"\xa5\x37") == b"\xa5\x37"
            assert await unit.read_device_identification() == {0: b"V", 1: b"P", 2: b"1"}
            with pytest.raises(mb.IllegalDataAddress):
                await unit.read_holding_registers(199, 5)


async def test_our_slave(scheme, tmp_path):
    options, files = credentials(scheme, tmp_path)
    store = filled_store(coils={0: [False] * 3}, exception_status=0x6D)
    async with VirtualLine() as line:
        url = (
            f"{scheme}://{line.node().path}?baud=115200"
            if scheme in ("rtu", "ascii")
            else f"{scheme}://:0{options}"
        )
        async with mb.open_slave(url, {17: store}) as slave:
            port = slave.address[1] if slave.address else line.node().path
            async with running(sys.executable, PEER, "master", scheme, port, *files) as peer:
                output, errors = await peer.communicate()
    assert output, errors
    assert json.loads(output) == {
        "registers": [6, 7, 8, 0x17, *contents(17, 4, 121)],
        "both": [0x17, 5],
        "coils": [True, False, True],
        "refusal": 2,
        "status": 0x6D,
        "messages": 10,
        "events": 9,
        "vendor": "modbus_aio",
    }
