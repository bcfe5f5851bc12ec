"""The keys that a point can have, and the model that they make."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from ..._stack.arguments import seconds
from ..._stack.pdu.fields import STANDARD_WIDTH
from ..._stack.pdu.function import BIT_TABLES, Table
from ..values.bounds import parse_clamp
from ..values.byte_orders import BIG_ENDIAN
from ..values.model import CodecModel
from ..values.scaling import exact, plain
from ..values.types import parse_type
from ..values.value_type import ValueType
from .addresses import WRITABLE_TABLES
from .key_reader import KeyReader
from .model import PointModel, Storage
from .ranges_and_blocks import Regions
from .settings import Settings
from .spelling import look_up
from .toml_table import NUMBER

# An enumeration: the label of each code.
Enum = dict[int, str | int]

# The most characters in a point's name.
_MAX_NAME = 200
# The highest value of the key `byte`: one reply holds 250 bytes of registers.
_LAST_BYTE = 249
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# Whether a point is readable and whether it is writable, by each spelling of its access.
_ACCESS = {
    **dict.fromkeys(("r", "ro", "read", "readonly"), (True, False)),
    **dict.fromkeys(("w", "wo", "write", "writeonly"), (False, True)),
    **dict.fromkeys(("rw", "wr", "readwrite"), (True, True)),
}


def parse_enum(table: Any) -> Enum:
    """Checks a table of labels, whose keys are codes in decimal or in hex."""
    if not isinstance(table, Mapping):
        raise ValueError('an enum must be a table such as { 0 = "off", 1 = "on" }')
    enum: Enum = {}
    for key, label in table.items():
        if not re.fullmatch("-?[0-9]{1,20}|0[xX][0-9a-fA-F]{1,16}", str(key)):
            raise ValueError(f"an enum's code must be a whole number, not {key!r}")
        code = int(str(key), 16 if "x" in str(key).lower() else 10)
        if code in enum:
            raise ValueError(f"the enum has the code {code} twice")
        if not isinstance(label, str | int):
            raise ValueError(f"the label for {code} must be text or a whole number")
        enum[code] = label
    return enum


def _sized_type(name: str) -> ValueType:
    """Parses a type's name. A string or bytes must come with its length."""
    value_type = parse_type(name)
    if not value_type.size:
        raise ValueError(f"give the length in bytes, as in {value_type}[16]")
    return value_type


def _interval_in_seconds(given: Any) -> float | None:
    if given is None:
        return None
    return seconds("interval", plain(exact("interval", given)), zero=False)


class PointMaker:
    """Makes the model of each point from its keys. A fault raises ValueError or TypeError.

    The order in which keys are taken shows: the error for an unknown key lists the valid ones in that order.
    """

    def __init__(self, settings: Settings, regions: Regions, enums: Mapping[str, Enum]) -> None:
        self._settings = settings
        self._regions = regions
        self._enums = enums

    def make(self, name: str, keys: KeyReader) -> PointModel:
        if not 0 < len(name) <= _MAX_NAME or _CONTROL_CHARACTER.search(name):
            raise ValueError(f"a name must have 1 to {_MAX_NAME} characters, and no control characters")
        parts = keys.texts("sum")
        storage = None if parts else self._storage(keys)
        sign_from = keys.take("sign_from", str, None)
        decimals_from = keys.take("decimals_from", str, None) if storage else None
        exponent_from = keys.take("exponent_from", str, None) if storage else None
        if decimals_from and exponent_from:
            raise ValueError("give either decimals_from or exponent_from")
        interval = keys.take("interval", NUMBER, None)
        if "units" in keys and "units_from" in keys:
            raise ValueError("give either units or units_from")
        # A write cannot set a sign or decimals that lie in another point. It can follow an exponent.
        storage_to_write = None if sign_from or decimals_from else storage
        readable, writable = self._access(keys, storage_to_write)
        point = PointModel(
            name=name,
            units=keys.take("units", str, ""),
            readable=readable,
            writable=writable,
            polled=keys.take("polled", bool, True),
            hidden=keys.take("hidden", bool, False),
            description=keys.take("description", str, ""),
            unconfirmed=keys.take("unconfirmed", str, ""),
            interval=_interval_in_seconds(interval),
            device_class=keys.take("device_class", str, ""),
            storage=storage,
            parts=parts,
            sign_from=sign_from,
            decimals_from=decimals_from,
            exponent_from=exponent_from,
            units_from=keys.take("units_from", str, None),
            clamp=parse_clamp(keys.take("clamp", list, None)),
        )
        if point.clamp and not point.is_number:
            raise ValueError("only a number can have a clamp")
        keys.finish()
        return point

    def _storage(self, keys: KeyReader) -> Storage:
        """A point gives its place by block and byte, by range and index, or by address."""
        if "block" in keys:
            return self._storage_in_block(keys)
        if "range" in keys:
            table, address, value_type = self._locate_in_range(keys)
        else:
            table, address, value_type = self._locate_by_address(keys)
        fills_register = self._fills_register(keys, value_type)
        codec = self._codec(keys, value_type, fills_register=bool(fills_register))
        if table in BIT_TABLES:
            return self._storage_of_bit(keys, table, address, codec)
        start = keys.integer("byte", 0, _LAST_BYTE, codec.type.lead)
        span = self._regions.span_for(table, address, start + codec.type.size)
        return Storage(span, start, codec, fills_register)

    def _storage_in_block(self, keys: KeyReader) -> Storage:
        block = look_up("block", keys.take("block", str), self._regions.blocks)
        codec = self._codec(keys, _sized_type(keys.take("type", str)))
        start = keys.integer("byte", 0, block.size - 1)
        if start + codec.type.size > block.size:
            raise ValueError(f"a {codec.type} at byte {start} runs past the block's {block.size} bytes")
        return Storage(block, start, codec)

    def _locate_in_range(self, keys: KeyReader) -> tuple[Table, int, ValueType]:
        area = look_up("range", keys.take("range", str), self._regions.ranges)
        value_type = _sized_type(keys.take("type", str, area.type))
        values_in_range = area.span.count // area.stride
        index = keys.integer("index", 0, max(0, values_in_range - 1))
        return area.span.table, area.span.address + index * area.stride, value_type

    def _locate_by_address(self, keys: KeyReader) -> tuple[Table, int, ValueType]:
        number = keys.take("address", int)
        value_type = _sized_type(keys.take("type", str))
        usual_table = "coils" if value_type.is_bool and "bit" not in keys else None
        table, address = self._settings.locate(number, keys.take("table", str, None), usual_table)
        return table, address, value_type

    def _storage_of_bit(self, keys: KeyReader, table: Table, address: int, codec: CodecModel) -> Storage:
        """The storage of a coil or a discrete input, which is treated like a register that holds 0 or 1."""
        if not codec.type.is_bool or "bit" in keys or "bits" in keys:
            raise ValueError(f"the {table} are single bits, so the type must be a plain bool")
        if codec.invalid:
            raise ValueError(f"the {table} are single bits, which leaves no room for an invalid code")
        # A bit has no byte order, so only the labels and the limits are kept.
        bit_codec = CodecModel(codec.type, enum=codec.labels)
        bit_codec.limits = codec.limits
        return Storage(self._regions.span_for(table, address, STANDARD_WIDTH), 0, bit_codec)

    def _fills_register(self, keys: KeyReader, value_type: ValueType) -> bool | None:
        """Whether an 8-bit number has its register to itself, or None if nothing says.

        The profile's setting is the default only for one that does not say where in the register it lies.
        """
        has_position = "byte" in keys or "bit" in keys or "bits" in keys
        is_lone_byte = value_type.size == 1 and not has_position
        default = self._settings.fills_register if is_lone_byte else False
        fills: bool | None = keys.take("fills_register", bool, default)
        if fills and has_position:
            raise ValueError("a value that fills its register has no byte, bit or bits")
        return fills

    def _codec(self, keys: KeyReader, value_type: ValueType, *, fills_register: bool = False) -> CodecModel:
        # The standard fixes the order of the two bytes in a register. So a profile's order such as "CDAB"
        # applies only to wider numbers. An order of two letters, such as "BA", applies to every value.
        order = self._settings.order
        usual_order = order if value_type.has_word_order or len(order) == 2 else BIG_ENDIAN
        return CodecModel(
            value_type,
            order=keys.take("order", str, usual_order),
            scale=keys.take("scale", NUMBER, 1),
            offset=keys.take("offset", NUMBER, 0),
            bit=keys.take("bit", int, None),
            bits=keys.take("bits", str, None),
            enum=self._labels(keys, "enum"),
            encoding=keys.take("encoding", str, "utf-8"),
            flags=self._labels(keys, "flags"),
            epoch=keys.take("epoch", (date, str), None),
            invalid=keys.take("invalid", list, ()),
            min=keys.take("min", NUMBER, None),
            max=keys.take("max", NUMBER, None),
            fills_register=fills_register,
        )

    def _labels(self, keys: KeyReader, key: str) -> Enum | None:
        """The labels under a key, which has either a table of them or the name of one of the enums."""
        given = keys.take(key, (str, dict), None)
        if given is None:
            return None
        return look_up("enum", given, self._enums) if isinstance(given, str) else parse_enum(given)

    def _access(self, keys: KeyReader, storage: Storage | None) -> tuple[bool, bool]:
        """Whether the point is readable, and whether it is writable.

        `storage` is None for a value that is worked out from several points, and so cannot be written.
        """
        can_write = bool(storage and storage.span.table in WRITABLE_TABLES and not storage.span.fixed)
        given = keys.take("access", str, "rw" if can_write else "r")
        spelling = re.sub(r"[\s/_,+&-]", "", given.lower())
        if spelling not in _ACCESS:
            raise ValueError(f"access must be r, w or rw, not {given!r}")
        readable, writable = _ACCESS[spelling]
        if writable and not can_write:
            advice = ": give exponent_from in place of decimals_from" if "decimals_from" in keys else ""
            raise ValueError(f"only a plain value in the holding registers or coils can be written{advice}")
        can_keep_other_bits = readable or self._settings.mask_write
        if storage and not can_keep_other_bits and not storage.fills_span:
            raise ValueError("to write part of a register, the rest must be read: use rw, or set mask_write")
        return readable, writable
