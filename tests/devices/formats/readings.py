"""What a profile makes of registers, and which settings its messages offer."""

import ast
import re

import pytest

import modbus_aio as mb


def read(profile, name, *registers):
    """The point's value, with these registers from its address on."""
    simulator, point = mb.Simulator(profile), profile.points[name]
    for address, register in enumerate(registers, point.address):
        getattr(simulator, point.table)[address] = register
    return simulator[name]


def sent(profile, name, value, count=1):
    """The registers that stand for the value."""
    profile.check_write(name, value)
    point = profile.points[name]
    table = getattr(mb.Simulator(profile, {name: value}), point.table)
    return [table[point.address + each] for each in range(count)]


def places(profile):
    return {name: (point.table.partition("_")[0], point.address) for name, point in profile.points.items()}


def refusal(load, *arguments, **settings):
    with pytest.raises(mb.ProfileError) as caught:
        load(*arguments, **settings)
    return str(caught.value)


def offered(message, key):
    """The first value that the message offers for a setting, as pasted into Python."""
    literal = r"""\{.*?\}|"(?:[^"\\]|\\.)*"|-?\w+"""
    return ast.literal_eval(re.search(rf"\b{key}=({literal})", message)[1])
