"""Text from a device or a profile stays text."""

import csv
import json

import pytest

import modbus_aio as mb
from modbus_aio._devices.text import csv_line, printable, shortest

from .command import finished, on_terminal, run

HOSTILE = "=1+1\x1b]0;x\x07\x9b2J\u202e[/b][red]:smile:"
SHOWN = r"=1+1\x1b]0;x\x07\x9b2J\u202e[/b][red]:smile:"


@pytest.fixture
async def device(clean_loop, tmp_path):
    (profile := tmp_path / "odd.toml").write_text(
        'format = 1\nname = "[/i]"\n[points]\n'
        '"[bold]@tag" = { address = 0, type = "string[40]" }\n'
        '"+n" = { address = 20, type = "int16", units = "=[/u]" }\n'
    )
    registers = [*mb.Codec("string[40]").encode(HOSTILE), 0xFFFF]
    store = mb.DataStore(holding_registers={0: registers}, identification={0: HOSTILE})
    async with mb.open_slave("tcp://:0", {1: store}) as slave:
        yield {"url": slave.url, "profile": profile}


@pytest.mark.parametrize(
    "command",
    [
        "read {url} holding 0 20 -t string",
        "read {url} -p {profile}",
        "poll {url} -p {profile} -n 1",
        "scan {url} -u 1",
    ],
)
async def test_on_a_terminal(device, command):
    async with on_terminal(command.format(**device)) as (process, terminal):
        assert (await finished(process)).code == 0
    assert terminal.shows(SHOWN)
    assert not {"\x07", "\x9b", "\u202e"} & set(terminal.raw.decode())


async def test_in_csv(device):
    result = await run("poll {url} -p {profile} -n 1 -f csv".format(**device))
    (row,) = csv.DictReader(result.out.splitlines())
    assert [row[name] for name in ("[bold]@tag", "'+n", "'+n units")] == [f"'{SHOWN}", "-1", "'=[/u]"]


async def test_json_keeps_it_whole(device):
    result = await run("poll {url} -p {profile} -n 1".format(**device))
    assert result.out.rstrip("\n").isprintable()
    assert json.loads(result.out)["values"]["[bold]@tag"] == HOSTILE


@pytest.mark.parametrize(
    ("value", "cell"),
    [("-x", "'-x"), (" @x", "' @x"), ("a;=b", "a;'=b"), ("\t=x", r"\t=x"), (-1.5, "-1.5"), ("a-b", "a-b")],
)
def test_cells(value, cell):
    assert csv_line([value]) == cell


def test_ordinary_text_is_left_alone():
    assert printable("m³/h °C 流量") == "m³/h °C 流量"


@pytest.mark.parametrize(
    ("value", "shown"),
    [(0.10000000149011612, 0.1), (3.4028234663852886e38, 3.4028235e38), (0.123456789012, 0.123456789012)],
)
def test_a_float32_is_shown_with_the_digits_that_it_has(value, shown):
    assert shortest(value, "float32") == shown
