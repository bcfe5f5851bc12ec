"""The usual mistakes with addresses, values and quantities. Each hint is taken from its message and run."""

import ast
import re
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock

TABLES = {"coils": [1], "discrete_inputs": [1], "holding_registers": [4], "input_registers": [3]}
EXAMPLE = re.compile(r"(Codec\([^)]*\))\.encode\(([^)]*)\) gives (\[[\d, ]*\])")


def store_at(address):
    return mb.DataStore(**{table: {address: values} for table, values in TABLES.items()})


def run(code):
    return eval(code, {"Codec": mb.Codec, "wire_address": mb.wire_address})


def advised_place(error):
    ((call, address, method, code),) = re.findall(
        r"(wire_address\(.*?\)) gives the wire address (\d+), for read_(\w+) \(function (\d)\)", str(error)
    )
    assert run(call) == (method, int(address))
    assert int(code) == 1 + list(TABLES).index(method)
    return method, int(address)


@pytest.mark.parametrize(
    ("number", "raised", "table", "address"),
    [
        (40011, mb.IllegalDataAddress, "holding_registers", 10),
        (40001, mb.IllegalDataAddress, "holding_registers", 0),
        (30011, mb.IllegalDataAddress, "input_registers", 10),
        (400011, ValueError, "holding_registers", 10),
        (365536, ValueError, "input_registers", 65535),
        (100011, ValueError, "discrete_inputs", 10),
        ("40011", TypeError, "holding_registers", 10),
        ("3x00011", TypeError, "input_registers", 10),
        ("00011", TypeError, "coils", 10),
        ("010011", TypeError, "coils", 10010),
        (40011.0, TypeError, "holding_registers", 10),
    ],
)
@on_virtual_clock
async def test_a_manuals_number_in_every_call(number, raised, table, address):
    async with pair(store_at(address)) as unit:
        for call in (
            *(lambda each=each: getattr(unit, f"read_{each}")(number, 1) for each in TABLES),
            lambda: unit.write_coil(number, True),
            lambda: unit.write_coils(number, [True]),
            lambda: unit.write_register(number, 1),
            lambda: unit.write_registers(number, [1]),
            lambda: unit.mask_write_register(number, 1, 1),
            lambda: unit.read_write_registers(number, 1, address, [4]),
            lambda: unit.read_write_registers(0, 1, number, [4]),
            lambda: unit.read_fifo_queue(number),
        ):
            with pytest.raises(raised) as caught:
                await call()
            assert type(caught.value) is raised
            assert advised_place(caught.value) == (table, address)
        assert await getattr(unit, f"read_{table}")(address, 1) == TABLES[table]


@on_virtual_clock
async def test_such_an_address_is_sent_as_it_is_and_others_get_no_advice():
    async with pair(store_at(40011)) as unit:
        assert await unit.read_holding_registers(40011, 1) == [4]
        for address in (11, 20011, 40000, 50011, 70000, -1, 500011, 470000, 10**400, "x", None, float("inf")):
            with pytest.raises((mb.IllegalDataAddress, ValueError, TypeError)) as caught:
                await unit.read_holding_registers(address, 1)
            assert "manual" not in str(caught.value)


@pytest.mark.parametrize(
    ("code", "number", "advised"), [(3, 40011, True), (1, 30011, True), (1, 40011, False), (4, 30011, False)]
)
@on_virtual_clock
async def test_only_a_refusal_that_the_number_can_explain_is_advised_on(code, number, advised):
    class Refusing(mb.Handler):
        def read_holding_registers(self, address, count):
            raise mb.ExceptionResponse(code)

    async with pair(Refusing()) as unit:
        with pytest.raises(mb.ExceptionResponse) as caught:
            await unit.read_holding_registers(number, 1)
    assert (caught.value.code, "wire_address" in str(caught.value)) == (code, advised)


@on_virtual_clock
async def test_no_advice_leads_from_registers_to_bits_or_from_a_refused_value_to_another_address():
    class Picky(mb.DataStore):
        def check_write(self, table, address, values):
            raise mb.IllegalDataValue

    async with pair(Picky(holding_registers={40232: [0]}, discrete_inputs={10: [True]})) as unit:
        for call in (unit.read_holding_registers(0x3100, 1), unit.write_register(40232, 150)):
            with pytest.raises(mb.ExceptionResponse) as caught:
                await call
            assert "manual" not in str(caught.value)
        with pytest.raises(mb.IllegalDataAddress) as caught:
            await unit.read_discrete_inputs(10011, 1)
        assert advised_place(caught.value) == ("discrete_inputs", 10)


@on_virtual_clock
async def test_a_gateway_adds_no_advice_of_its_own():
    async with pair(store_at(10)) as behind, pair(behind) as unit:
        with pytest.raises(mb.IllegalDataAddress) as caught:
            await unit.read_holding_registers(40011, 1)
        assert advised_place(caught.value) == ("holding_registers", 10)
        with pytest.raises(mb.IllegalDataAddress, match=r"address\)$"):
            await behind.request(struct.pack(">BHH", 3, 40011, 1))


@pytest.mark.parametrize(("number", "code"), [(40011, 2), (30011, 2), (30011, 1)])
@on_virtual_clock
async def test_a_profile_gets_its_own_advice_alone(tmp_path, number, code):
    class Device(mb.DataStore):
        def read_holding_registers(self, address, count):
            if address != 10:
                raise mb.ExceptionResponse(code)
            return [4]

    path = tmp_path / "map.toml"
    path.write_text(f'format = 1\n[points]\nlevel = {{ address = {number}, type = "uint16", access = "rw" }}')
    async with pair(Device(input_registers={10: [3]})) as unit:
        meter = mb.Instrument(unit, mb.load_profile(path))
        errors = [(await meter.read(partial=True))["level"].error]
        for call in (meter.read, lambda: meter.write("level", 1)):
            with pytest.raises(mb.ExceptionResponse) as caught:
                await call()
            errors.append(caught.value)
        for error in errors:
            assert str(error).count("manual") == 1 and "set numbering to 40001" in str(error)
            assert (error.unit, error.maybe_executed) == (17, False)
        path.write_text(path.read_text().replace(', access = "rw"', ""))
        mended = mb.Instrument(unit, mb.load_profile(path, numbering="40001"))
        assert (await mended.read())["level"].value == number // 10000


def check_examples(error, value):
    examples = EXAMPLE.findall(str(error))
    assert examples
    for codec, argument, registers in examples:
        assert run(codec).encode(run(argument)) == ast.literal_eval(registers)
        assert run(codec).decode(ast.literal_eval(registers)) == pytest.approx(value)


@pytest.mark.parametrize(("value", "raised"), [(-5, ValueError), (70000, ValueError), (21.5, TypeError)])
@on_virtual_clock
async def test_a_value_that_no_register_holds_in_every_call(value, raised):
    store = mb.DataStore(holding_registers={0: [0, 0]})

    async def assign():
        store.holding_registers[0] = value

    async def fill():
        mb.DataStore(input_registers={0: [1, value]})

    async with pair(store) as unit:
        for call in (
            lambda: unit.write_register(0, value),
            lambda: unit.write_registers(0, [1, value]),
            lambda: unit.mask_write_register(0, value, 0),
            lambda: unit.read_write_registers(0, 1, 0, [value]),
            lambda: unit.write_file_records([(1, 0, [value])]),
            assign,
            fill,
        ):
            with pytest.raises(raised) as caught:
                await call()
            check_examples(caught.value, value)
            assert ("[65531], its two's complement" in str(caught.value)) == (value == -5)
        codec, argument, _ = EXAMPLE.search(str(caught.value)).groups()
        await unit.write_registers(0, run(codec).encode(run(argument)))
        assert run(codec).decode(await unit.read_holding_registers(0, run(codec).registers)) == value
        with pytest.raises(TypeError, match="write_registers"):
            await unit.write_register(0, run(codec).encode(value))


@given(
    st.integers(-(2**63), -1)
    | st.integers(2**16, 2**64 - 1)
    | st.floats(-1e38, 1e38)
    | st.builds(lambda number, digits: number / 10**digits, st.integers(-70000, 70000), st.integers(0, 5))
)
def test_every_example_is_what_the_codec_gives(value):
    with pytest.raises((TypeError, ValueError)) as caught:
        mb.DataStore(holding_registers={0: [value]})
    check_examples(caught.value, value)


@pytest.mark.parametrize("value", [float("nan"), 1e300, None, "5", 1j, object()])
def test_a_value_without_an_example_keeps_its_error(value):
    with pytest.raises(TypeError, match="a register's value must be an integer"):
        mb.DataStore(holding_registers={0: [value]})


@pytest.mark.parametrize(("value", "layout"), [(-5, ">i"), (21.5, ">f")])
@on_virtual_clock
async def test_a_wide_register_is_given_its_one_number(value, layout):
    store = mb.DataStore(holding_registers={0: [0]}, register_width=4)
    async with pair(store, register_width=4) as unit:
        with pytest.raises((TypeError, ValueError)) as caught:
            await unit.write_register(0, value)
        await unit.write_register(0, int(re.search(r"(\d+)\)$", str(caught.value))[1]))
    assert store.holding_registers[0].to_bytes(4) == struct.pack(layout, value)


@pytest.mark.parametrize(
    ("call", "count", "most"),
    [
        (lambda unit, at, count: unit.read_holding_registers(at, count), 200, 125),
        (lambda unit, at, count: unit.read_input_registers(at, count), 126, 125),
        (lambda unit, at, count: unit.read_coils(at, count), 5000, 2000),
        (lambda unit, at, count: unit.read_discrete_inputs(at, count), 2001, 2000),
        (lambda unit, at, count: unit.write_registers(at, [1] * count), 200, 123),
        (lambda unit, at, count: unit.write_coils(at, [True] * count), 2000, 1968),
        (lambda unit, at, count: unit.read_write_registers(7, 1, at, [1] * count), 200, 121),
    ],
)
@on_virtual_clock
async def test_too_many_items(call, count, most):
    async with pair(mb.DataStore(**{table: {7: [0] * count} for table in TABLES})) as unit:
        with pytest.raises(ValueError, match=f"1 to {most}, not {count} .*send several") as caught:
            await call(unit, 7, count)
        starts = [int(each) for each in re.findall(r"\d+", str(caught.value).partition("addresses")[2])]
        assert starts[0] == 7
        for start, stop in zip(starts, [*starts[1:], 7 + count], strict=True):
            await call(unit, start, stop - start)
        with pytest.raises(ValueError, match=r"not 0$"):
            await call(unit, 7, 0)
