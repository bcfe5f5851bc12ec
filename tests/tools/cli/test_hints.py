"""The library's hints, in the syntax of the command."""

import pytest

from modbus_aio.testing import VirtualLine

from ...support.bench import join, saying
from ...support.wire import rtu
from .command import run, run_here


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("read COM3 holding 0", "use 'rtu://COM3'"),
        ("read 127.0.0.1:502 holding 0", "use 'tcp://127.0.0.1:502'"),
        ("read '{url}?timeout=3&slave=7' holding 0", "give --timeout 3, and give --unit 7"),
        ("simulate 'tcp://:0?timeout=3'", "do without timeout"),
        ("read {url} holding 400011", "give --numbering 400001"),
        ("read {url} 30011 2", "`input 30011 --numbering 40001`"),
        ("write {url} -u 1 holding 0 -5", "try --type int16\n"),
        ("write {url} -u 1 holding 0 21.5", "try --scale 0.1, or --type float32"),
        ("write {url} -u 1 holding 0 -2.25", "try --type int16 --scale 0.01, or --type float32"),
        ("write {url} -u 1 holding 0 70000", "try --type uint32\n"),
        ("write {url} -u 1 holding 100" + " 1" * 200, "second command, from the address 223"),
        ("simulate tcp://:0 --set holding:0=-5", "as int16, -5 is 65531"),
    ],
    ids=lambda text: text[:40],
)
def test_a_usual_mistake(line, advice):
    result = run_here(line.format(url="rtu://unopened"))
    assert result.code == 2 and advice in result.err
    assert not any(word in result.err for word in ("open_master", "Codec", "wire_address", "master.unit"))


@pytest.mark.parametrize("line", ["read {} holding 40011", "poll {} holding 40011 -n 1"])
async def test_a_manuals_number_that_the_device_refuses(url, line):
    result = await run(line.format(url))
    assert result.code == 4 and "is a manual's number, give --numbering 40001" in result.err


@pytest.mark.parametrize("format", ["json", "csv", "table"])
async def test_the_records_of_poll(url, format):
    result = await run(f"poll {url} holding 40011 -n 1 --format {format}")
    assert "if that is a manual's number, give --numbering 40001" in result.out


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        (rtu(1, "03 04 0000 0000"), "give --width 4"),
        (rtu(2, "03 02 0000"), "--quirk any_reply_unit accepts it"),
    ],
)
async def test_a_message_of_the_master(reply, advice):
    async with VirtualLine() as line:
        await join(line, saying(reply))
        result = await run(f"read {line.node().url} holding 0 --retries 0")
    assert advice in result.err


def test_a_profiles_warnings(tmp_path):
    (table := tmp_path / "map.csv").write_text("name,address,type\na,0,uint32\nb,1,uint32\n")
    result = run_here(f"profile {table}")
    assert 'give addressing="value" (--setting addressing=value)\n' in result.err
