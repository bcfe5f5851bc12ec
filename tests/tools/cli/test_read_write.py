import json

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from ...support.clock import until
from ...support.terminal import Adapter
from ...support.wire import rtu
from .command import run, run_here


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        ("holding 0 2", "0 50204|1 24576"),
        ("holding 0x0 --type int16", "0 -15332"),
        ("holding 0 3 --type float32", "0 -625.5|2 NaN|4 -Infinity"),
        ("holding 0 --type uint32 --order CDAB", "0 1610662940"),
        ("holding 6 2 --type string", "6 Hi!"),
        ("holding 40102 --numbering 40001 --scale 0.1", "40102 0.1"),
        ("input 0 --type REAL", "0 0.1"),
        ("coils 0 3", "0 1|1 0|2 1"),
        ("discrete 1", "1 1"),
    ],
)
async def test_read(url, arguments, rows):
    result = await run(f"read {url} {arguments} --unit 1")
    assert (result.code, result.err) == (0, "")
    assert result.rows == [["address", "value"], *map(str.split, rows.split("|"))]


async def test_a_long_read_is_split_between_values(url):
    result = await run(f"read {url} holding 100 150 --type uint32 --format csv --trace")
    assert result.out.splitlines()[1:] == [f"{100 + n},{n << 16 | n + 1}" for n in range(0, 300, 2)]
    assert [line[-2:] for line in result.err.splitlines() if " tx " in line] == ["7c", "7c", "34"]


async def test_json_is_valid_for_nan_and_infinity(url):
    result = await run(f"read {url} holding 0 3 -t float32 -f json")
    records = [json.loads(line, parse_constant=pytest.fail) for line in result.out.splitlines()]
    assert [record["value"] for record in records] == [-625.5, "NaN", "-Infinity"]


async def test_explore_shows_every_type_and_order(url):
    result = await run(f"read {url} holding 0 --explore")
    assert ["0", "ABCD", "3290193920", "-1004773376", "-625.5"] in result.rows
    assert ["1", "BA", "96", "96", "00", "60"] in result.rows
    assert {"CDAB", "BADC", "DCBA", "CDABGHEF", "HGFEDCBA"} <= {row[1] for row in result.rows if row}
    assert max(map(len, result.out.splitlines())) <= 80


async def test_explore_takes_as_many_registers_as_there_are(url):
    result = await run(f"read {url} input 0 --explore --format json")
    records = list(map(json.loads, result.out.splitlines()))
    assert {"address": 0, "type": "float32", "order": "ABCD", "value": 0.1} in records


async def test_read_by_name(url):
    result = await run(f"read {url} --unit 2 --profile ldg flow_rate high_alarm")
    assert result.rows[1:] == [["flow_rate", "-625.5", "m³/h"], ["high_alarm", "false"]]


@pytest.mark.parametrize(
    ("arguments", "pdu"),
    [
        ("holding 1 3", "06 0001 0003"),
        ("holding 1 3 --multiple", "10 0001 0001 02 0003"),
        ("holding 1 10 0x102", "10 0001 0002 04 000A 0102"),
        ("holding 1 -2 --type int16", "06 0001 FFFE"),
        ("holding 1 -625.5 --type float32 --order CDAB", "10 0001 0002 04 6000 C41C"),
        ("holding 1 21.5 --scale 0.1", "06 0001 00D7"),
        ("holding 1 007 --type string[4]", "10 0001 0002 04 3030 3700"),
        ("holding 1 9007199254740993.0 -t int64", "10 0001 0004 08 0020 0000 0000 0001"),
        ("coils 172 on", "05 00AC FF00"),
        ("coils 0 1 false 1", "0F 0000 0003 01 05"),
    ],
)
async def test_write_on_a_serial_port(tmp_path, arguments, pdu):
    with Adapter(tmp_path / "port") as adapter:
        result = await run(f"write {adapter.url} {arguments} --unit 17 --timeout 10")
        assert (result.code, result.out, adapter.heard) == (0, "", rtu(17, pdu))


async def test_broadcast(tmp_path):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        assert (await run(f"write {adapter.url} holding 1 3 --broadcast")).code == 0
        await until(lambda: adapter.heard == rtu(0, "06 0001 0003"))


async def test_one_address_per_value():
    store = mb.DataStore(holding_registers={7000: [0, 0]}, register_width=4)
    async with VirtualLine() as line, mb.open_slave(line.node().url, {1: store}):
        url = line.node().url
        await run(f"write {url} holding 7001 -625.5 -t float32 --width 4 -u 1")
        assert store.holding_registers[7001] == 0xC41C6000
        result = await run(f"read {url} holding 7000 2 -t float32 --width 4")
    assert result.rows[1:] == [["7000", "0.0"], ["7001", "-625.5"]]


async def test_write_by_name(url, store, tmp_path):
    (profile := tmp_path / "pump.csv").write_text(
        "name,address,type,scale,enum\nspeed,100,int16,0.1,\nmode,101,uint16,,0=on|5=off\n"
    )
    assert (await run(f"write {url} -u 1 -p {profile} speed=-1.5 mode=off")).code == 0
    assert store.holding_registers[100:102] == [0xFFF1, 5]
    assert (await run(f"write {url} -u 1 -p {profile} speed -0.1")).code == 0
    result = await run(f"write {url} -u 1 -p {profile} speed=1 mode=fast")
    assert (result.code, store.holding_registers[100]) == (2, 0xFFFF)
    assert "'fast' is none of 'on', 'off'" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("holding 0 65536 -u 1", "65535"),
        ("holding 0 -1 -u 1", "65535"),
        ("holding 0 1.5 -u 1", "1.5"),
        ("holding 0 1e999 -t float32 -u 1", "1e999"),
        ("holding 0 1", "--unit N or --broadcast"),
        ("holding 0 1 --tpye int32 -u 1", "no option --tpye"),
        ("input 0 1 -u 1", "cannot be written"),
        ("coils 0 2 -u 1", "0 to 1"),
        ("-p ldg flow_rate=1 -u 1", "read-only"),
    ],
)
async def test_a_bad_write_sends_nothing(tmp_path, arguments, message):
    with Adapter(tmp_path / "port") as adapter:
        result = await run(f"write {adapter.url} {arguments}")
        assert (result.code, adapter.heard) == (2, b"")
    assert message in result.err


async def test_an_unconfirmed_write_is_sent_once_and_said_to_be_in_doubt(tmp_path):
    with Adapter(tmp_path / "port", answers=False) as adapter:
        result = await run(f"write {adapter.url} holding 1 3 -u 17 --timeout 0.1")
        assert (result.code, adapter.heard) == (3, rtu(17, "06 0001 0003"))
    assert "may have been carried out" in result.err


async def test_profile_lists_the_points_at_their_wire_addresses():
    result = await run("profile optisonic-v6 --setting addressing=value --setting address_offset=0")
    assert ["flow_rate", "input", "7028", "float32", "m³/s", "r", "?"] in result.rows
    assert "unconfirmed:" in result.err


async def test_an_enum_can_be_replaced(url):
    result = await run(
        f"""read {url} -u 2 -p ldg forward_total --setting 'enums={{total_units={{0="kg"}}}}'"""
    )
    assert result.rows[1] == ["forward_total", "0.0", "kg"]


@pytest.mark.parametrize(
    "line",
    ["read {} holding 0", "write {} holding 0 1 -u 1", "poll {} holding 0", "scan {}", "gateway tcp://:0 {}"],
)
def test_the_delay_reaches_the_master(line):
    result = run_here(line.format("rtu://unopened") + " --delay -1")
    assert result.code == 2 and "delay must be 0 or more" in result.err
