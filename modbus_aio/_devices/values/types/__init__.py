"""The value types, a module for each kind, under the names that manuals and PLCs give them.

A module's `TYPES` maps each of its `ValueType`s to its other names, in lower case and without `_` or `-`.
"""

import re

from ...._stack.arguments import integer
from ...._stack.hints import Aside, compose
from ...._stack.pdu.fields import MAX_READ_BYTES
from ..byte_sequence import ByteSequence
from ..value_type import ValueType
from . import bcd, booleans, floats, integers, raw_bytes, strings

_MODULES = (integers, floats, bcd, booleans, strings, raw_bytes)

_TYPES: dict[ValueType, str] = {each: others for module in _MODULES for each, others in module.TYPES.items()}
_BY_NAME = {name: each for each, others in _TYPES.items() for name in (each.name, *others.split())}
# A name and its length in bytes, as in string[16], string(16) or string16.
_WITH_LENGTH = re.compile(r"([a-z]+)[\[(]?([0-9]{0,6})[\])]?")


def parse_type(name: str) -> ValueType:
    """The type for any of its names. Case, spaces, `_`, `-` and the `_t` of C make no difference."""
    if not isinstance(name, str):
        raise TypeError(f"the type must be a name such as 'float32', not {name!r}")
    squeezed = re.sub(r"[\s_-]", "", name.lower().removesuffix("_t"))
    if squeezed in _BY_NAME:
        return _BY_NAME[squeezed]
    found = _WITH_LENGTH.fullmatch(squeezed)
    if found:
        base_name, length = found.groups()
        sequence = _BY_NAME.get(base_name)
        if isinstance(sequence, ByteSequence):
            if not length:
                return sequence
            return sequence.with_length(integer(f"the length of {name!r}", int(length), 1, MAX_READ_BYTES))
    if re.search("inverse|swap|reverse|endian", squeezed):
        raise ValueError(f"makers disagree on what {name!r} means: give the plain type, and an order")
    *others, last = (each.name if each.size else f"{each}[N]" for each in _TYPES)
    choices = Aside(f"; the types are {', '.join(others)} and {last}")
    raise ValueError(compose(f"unknown type {name!r}", choices))
