"""What a point tells of the values that it takes."""

from math import inf

import pytest

from ...support.profiles import load, toml

__all__ = ["load", "toml"]


@pytest.mark.parametrize(
    ("keys", "kind", "limits", "step"),
    [
        ('type = "int16", scale = 0.1, max = 80.05', "number", (-3276.8, 80), 0.1),
        ('type = "uint16", scale = -2, invalid = [0xFFFF]', "number", (-131068, 0), 2),
        ('type = "uint64"', "number", (0, 2**64 - 1), 1),
        ('type = "uint16", access = "r"', "number", None, None),
        ('type = "float32", min = 0', "number", (0, inf), None),
        ('type = "int16", exponent_from = "e"', "number", (-inf, inf), None),
        ('type = "uint16", exponent_from = "e"', "number", (0, inf), None),
        ('type = "uint16", bit = 3', "bool", None, None),
        ('type = "bool", enum = { 0 = "shut", 1 = "open" }', "label", None, None),
        ('type = "uint16", flags = { 0 = "low" }', "flags", None, None),
        ('type = "uint32", epoch = "unix"', "time", None, None),
        ('type = "string[4]"', "text", None, None),
        ('type = "bytes[4]"', "bytes", None, None),
    ],
)
def test_kind_limits_and_step(toml, keys, kind, limits, step):
    points = f'p = {{ address = 0, {keys} }}\ne = {{ address = 9, type = "int16" }}'
    point = toml(f'[settings]\ntable = "holding"\n[points]\n{points}').points["p"]
    assert (point.kind, point.limits, point.step) == (kind, limits, step)
