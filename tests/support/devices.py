"""Devices made without the package's help."""

import struct
from contextlib import asynccontextmanager

import modbus_aio as mb

from .bench import master_facing
from .wire import hx, rtu


def answering(replies):
    """Answers these request PDUs with these reply PDUs, and all others with exception 02."""
    known = {hx(request): hx(reply) for request, reply in replies.items()}
    return lambda device, frame: device.say(
        rtu(frame[0], known.get(frame[1:-2], bytes([frame[1] | 0x80, 2])))
    )


def counting(refuses=lambda addresses: False, ignores=lambda addresses: False):
    """Each register holds its own address."""

    def script(device, frame):
        code, address, count = struct.unpack(">BHH", frame[1:6])
        addresses = range(address, address + count)
        if refuses(addresses):
            device.say(rtu(frame[0], bytes([code | 0x80, 2])))
        elif code in (1, 2):
            device.say(rtu(frame[0], bytes([code, (count + 7) // 8]) + bytes((count + 7) // 8)))
        elif not ignores(addresses):
            device.say(rtu(frame[0], struct.pack(f">BB{count}H", code, 2 * count, *addresses)))

    return script


def asked(device):
    """The (address, count) of each request since the last call."""
    requests = [struct.unpack(">HH", frame[2:6]) for frame in device.heard]
    device.heard.clear()
    return requests


@asynccontextmanager
async def instrument_facing(profile, script, unit=1, guard=None, **settings):
    profile = mb.load_profile(profile, **settings) if isinstance(profile, str) else profile
    async with master_facing(script, guard=guard) as (master, device):
        yield mb.Instrument(master.unit(unit), profile), device


def shown(readings):
    return {name: (each.value, each.units) for name, each in readings.items()}


def values(readings):
    return {name: each.value for name, each in readings.items()}
