"""The library's remedies, in the terms of the command."""

import pytest

from .command import run, run_here


@pytest.mark.parametrize(
    ("line", "remedy"),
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
def test_a_usual_mistake(line, remedy):
    result = run_here(line.format(url="rtu://unopened"))
    assert result.code == 2 and remedy in result.err
    assert not any(word in result.err for word in ("open_master", "Codec", "wire_address", "master.unit"))


@pytest.mark.parametrize("line", ["read {} holding 40011", "poll {} holding 40011 -n 1"])
async def test_a_manuals_number_that_the_device_refuses(url, line):
    result = await run(line.format(url))
    assert result.code == 4 and "is a manual's number, give --numbering 40001" in result.err
