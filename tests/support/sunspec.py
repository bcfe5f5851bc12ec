"""SunSpec devices, and the contents of their models as pysunspec2 lays them out and decodes them."""

import struct
from contextlib import asynccontextmanager

from sunspec2 import device as pysunspec2

import modbus_aio as mb

SUNS, END = [0x5375, 0x6E53], [0xFFFF, 0]


def model(model_id, length, **offsets):
    """Zeros, but for the registers given as at_2=..., counted from the model's id."""
    registers = [model_id, length, *[0] * length]
    for name, value in offsets.items():
        registers[int(name.removeprefix("at_"))] = value & 0xFFFF
    return registers


class Device(mb.DataStore):
    """Like many real ones, it refuses a read across the edge of a model."""

    def __init__(self, *models, base=40000, end=END):
        self.asked, self.blocks, registers = [], [], []
        for block in (SUNS, *models, end):
            self.blocks.append(range(base + len(registers), base + len(registers) + len(block)))
            registers += block
        super().__init__(holding_registers={base: registers})

    def read_holding_registers(self, address, count):
        self.asked.append((address, count))
        if not any(address in block and address + count - 1 in block for block in self.blocks):
            raise mb.IllegalDataAddress
        return super().read_holding_registers(address, count)


@asynccontextmanager
async def unit_of(device, **options):
    async with (
        mb.open_slave("tcp://127.0.0.1:0", {1: device}) as slave,
        mb.open_master(slave.url, **options) as master,
    ):
        yield master.unit(1)


def random_model(model_id, dice):
    """Every group is repeated a few times, and one point in five is not implemented."""
    top = pysunspec2.get_model_def(model_id)["group"]
    counts = {}

    def note_counts(group):
        for inner in group.get("groups", ()):
            if isinstance(inner.get("count"), str):
                counts.setdefault(inner["count"], dice.randint(1, 3))
            note_counts(inner)

    def contents(group):
        data = b"".join(
            counts[point["name"]].to_bytes(2)
            if group is top and point["name"] in counts
            else _random_bytes(point, dice)
            for point in group["points"]
        )
        for inner in group.get("groups", ()):
            count = inner.get("count", 1)
            data += b"".join(contents(inner) for _ in range(counts.get(count, count) or dice.randint(1, 3)))
        return data

    note_counts(top)
    data = contents(top)
    return [model_id, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2}H", data)[2:]]


def _random_bytes(point, dice):
    kind, size = point["type"], 2 * point["size"]
    if dice.random() < 0.2:
        return bytes(size) if kind == "ipv6addr" else pysunspec2.mb.create_unimpl_value(kind, size)
    if kind == "sunssf":
        return dice.randint(-10, 10).to_bytes(2, signed=True)
    if kind == "string":
        return bytes(dice.choices(b"abcXYZ019-", k=dice.randint(1, size))).ljust(size, b"\0")
    if kind.startswith("enum") and point.get("symbols") and dice.random() < 0.8:
        return dice.choice(point["symbols"])["value"].to_bytes(size)
    return dice.randbytes(size)


def decoded_by_pysunspec2(registers):
    """Its points, under our names."""
    data = struct.pack(f">{len(registers)}H", *registers)
    decoded = pysunspec2.Model(registers[0], model_len=registers[1], data=data)
    assert not decoded.error_info
    return dict(points_in(decoded, f"{registers[0]}."))


def points_in(group, prefix):
    for name, point in group.points.items():
        yield prefix + name, point
    for name, inner in group.groups.items():
        repeats = (
            [(f"{name}_{n}", each) for n, each in enumerate(inner, 1)] if isinstance(inner, list) else None
        )
        for label, each in repeats or [(name, inner)]:
            yield from points_in(each, f"{prefix}{label}.")
