import pytest

import modbus_aio as mb

from ...support.bench import pair
from ...support.clock import on_virtual_clock


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("name,address,type,enum\nbaud,0,u16,0=2400|1=9600\n", 9600),
        ('format = 1\n[points]\nbaud = { address = 0, type = "u16", enum = { 1 = "9600" } }', "9600"),
    ],
)
@on_virtual_clock
async def test_a_number_is_written_as_its_labels_code(load, text, label):
    store = mb.DataStore(holding_registers={0: [0]})
    async with pair(store) as unit:
        meter = mb.Instrument(unit, load(text))
        await meter.write("baud", 9600)
        assert (store.holding_registers[0], (await meter.read())["baud"].value) == (1, label)


@on_virtual_clock
async def test_text_of_odd_length_spares_its_neighbour(load):
    store = mb.DataStore(holding_registers={1: [0, 0x0077]})
    async with pair(store) as unit:
        await mb.Instrument(unit, load("name,address,type\ntag,1,string[3]\nn,2,u8\n")).write("tag", "xyz")
    assert store.holding_registers[1:3] == [0x7879, 0x7A77]
