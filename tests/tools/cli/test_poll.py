import csv
import json
import signal
import sys
from datetime import datetime

import pytest

import modbus_aio as mb

from ...support.clock import until
from ...support.peers import running
from ...support.terminal import Adapter
from .command import ENVIRONMENT, finished, next_line, on_terminal, run, started


async def test_a_pipe_gets_one_json_object_per_sample(url):
    result = await run(f"poll {url} --unit 2 --profile ldg --interval 0.01 --count 3")
    samples = list(map(json.loads, result.out.splitlines()))
    assert (result.code, result.err, len(samples)) == (0, "", 3)
    for sample in samples:
        assert (sample["unit"], sample["errors"]) == (2, {})
        assert (sample["values"]["flow_rate"], sample["units"]["flow_rate"]) == (-625.5, "m³/h")
        assert datetime.fromisoformat(sample["time"]).tzinfo


async def test_csv_keeps_its_columns_when_a_unit_fails(url):
    result = await run(f"poll {url} -u 1,2 -p ldg -n 1 -f csv flow_rate velocity")
    rows = {row["unit"]: row for row in csv.DictReader(result.out.splitlines())}
    assert result.code == 0
    assert [rows["2"][column] for column in ("flow_rate", "flow_rate units", "errors")] == [
        "-625.5",
        "m³/h",
        "",
    ]
    assert rows["1"]["flow_rate"] == "" and "exception 02" in rows["1"]["errors"]


async def test_a_point_may_have_the_name_of_a_fixed_column(url, tmp_path):
    (profile := tmp_path / "clock.csv").write_text("name,address,type\ntime,105,u16\nerrors,106,u16\n")
    (row,) = csv.DictReader((await run(f"poll {url} -p {profile} -n 1 -f csv")).out.splitlines())
    assert (row["time_"], row["errors_"], row["errors"]) == ("5", "6", "")


async def test_a_table_in_a_pipe_is_plain(url):
    result = await run(f"poll {url} -u 2 -p ldg -n 2 -i 0.01 -f table flow_rate")
    assert result.rows.count(["flow_rate", "-625.5", "m³/h"]) == 2 and "\x1b" not in result.out


async def test_a_poll_that_got_no_value_at_all_fails(url):
    assert (await run(f"poll {url} -u 1 -p ldg -n 1")).code == 4


async def test_it_rides_out_an_unplugged_adapter(tmp_path):
    async def sample_with(key):
        while not any((sample := json.loads(await next_line(process.stdout)))[key].values()):
            pass
        return sample

    (profile := tmp_path / "one.csv").write_text("name,address,type\nlevel,7,u16\n")
    with Adapter(tmp_path / "port") as adapter:
        async with started(f"poll {adapter.url} -u 1 -p {profile} -i 0.05") as process:
            assert (await sample_with("values"))["values"] == {"level": 1007}
            adapter.unplug()
            assert (await sample_with("errors"))["values"] == {"level": None}
            adapter.plug_in()
            assert (await sample_with("values"))["values"] == {"level": 1007}
            result = await finished(process, signal.SIGTERM)
    assert result.code == 0 and "lost" in result.err


async def test_the_live_table(url, meter):
    async with on_terminal(f"poll {url} -u 2 -p ldg -i 0.05") as (process, terminal):
        await until(lambda: terminal.shows("-625.5"))
        meter["flow_rate"] = 12.25
        await until(lambda: terminal.shows("▁█"))
        await finished(process, signal.SIGINT)
    assert [line.split()[:4] for line in terminal.lines if "flow_rate" in line] == [
        ["2", "flow_rate", "12.25", "m³/h"]
    ]
    assert terminal.lines[-1].startswith("link up: replies")
    assert terminal.raw.rfind(b"\x1b[?25h") > terminal.raw.rfind(b"\x1b[?25l"), "the cursor is back"


async def test_the_live_table_keeps_errors_and_health_in_sight():
    async with (
        mb.open_slave("tcp://:0", {1: mb.Simulator(mb.load_profile("optisonic-v6"))}) as slave,
        on_terminal(f"poll {slave.url} -u 1,9 -p optisonic-v6 -n 2 -i 0.05") as (process, terminal),
    ):
        await finished(process)
    assert "optisonic-v6 on" in terminal.lines[0] and terminal.lines[-1].startswith("link up")
    assert terminal.shows("more: name the points") and terminal.shows("exception 0A")


@pytest.mark.parametrize(
    "arguments",
    [
        "holding 0 3 --type float32",
        "holding 40101 150 --numbering 40001 --type uint32 --order CDAB --scale 0.1",
        "holding 6 2 --type string",
        "coils 0 3",
    ],
)
async def test_raw_addresses_give_what_read_gives(url, arguments):
    read = map(json.loads, (await run(f"read {url} {arguments} -f json")).out.splitlines())
    polled = json.loads((await run(f"poll {url} {arguments} -n 1")).out)["values"]
    assert polled and repr(polled) == repr({str(each["address"]): each["value"] for each in read})


async def test_wide_registers_as_csv():
    store = mb.DataStore(holding_registers={7000: [0, 0xC41C6000]}, register_width=4)
    async with mb.open_slave("tcp://:0", {1: store}) as slave:
        result = await run(f"poll {slave.url} holding 7000 2 -t float32 --width 4 -n 1 -f csv")
    (row,) = csv.DictReader(result.out.splitlines())
    assert (row["7000"], row["7001"]) == ("0.0", "-625.5")


async def test_raw_registers_in_the_live_table(url):
    async with on_terminal(f"poll {url} holding 105 2 -n 1") as (process, terminal):
        await finished(process)
    assert [line.split()[:3] for line in terminal.lines[2:4]] == [["1", "105", "5"], ["1", "106", "6"]]


# Runs the command as on a read-only disk. Permissions would not stop root, so an audit hook does it.
ON_A_READ_ONLY_DISK = """
import errno, os, sys, tempfile

def refuse_writing(event, arguments):
    opens_to_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if opens_to_write or event == "os.mkdir":
        raise OSError(errno.EROFS, "Read-only file system")

sys.addaudithook(refuse_writing)
try:
    sys.exit(f"there is a temporary folder: {tempfile.gettempdir()}")
except FileNotFoundError:
    from modbus_aio.__main__ import main
    main()
"""


async def test_raw_registers_need_no_disk(url):
    arguments = ["poll", url, "holding", "101", "2", "-n", "1"]
    async with running(
        sys.executable, "-B", "-c", ON_A_READ_ONLY_DISK, *arguments, env=ENVIRONMENT
    ) as process:
        result = await finished(process)
    assert (result.code, result.err) == (0, "")
    assert json.loads(result.out)["values"] == {"101": 1, "102": 2}


async def test_a_raw_value_that_no_request_holds(url):
    result = await run(f"poll {url} holding 0 200 --type string")
    assert (result.code, result.err) == (2, "error: the length of 'string[400]' must be 1 to 250, not 400\n")
