"""The keys that a point can have, and the model that they make."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from ..._stack.arguments import seconds
from ..._stack.pdu.function import BIT_TABLES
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

Enum = dict[int, str | int]

_MAX_NAME = 200
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ACCESS = {
    **dict.fromkeys(("r", "ro", "read", "readonly"), (True, False)),
    **dict.fromkeys(("w", "wo", "write", "writeonly"), (False, True)),
    **dict.fromkeys(("rw", "wr", "readwrite"), (True, True)),
}


def parse_enum(table: Any) -> Enum:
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
    value_type = parse_type(name)
    if not value_type.size:
        raise ValueError(f"give the length in bytes, as in {value_type}[16]")
    return value_type


class PointMaker:
    def __init__(self, settings: Settings, regions: Regions, enums: Mapping[str, Enum]) -> None:
        self._settings, self._regions, self._enums = settings, regions, enums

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
        readable, writable = self._access(keys, None if sign_from or decimals_from else storage)
        point = PointModel(
            name=name,
            units=keys.take("units", str, ""),
            readable=readable,
            writable=writable,
            polled=keys.take("polled", bool, True),
            hidden=keys.take("hidden", bool, False),
            description=keys.take("description", str, ""),
            unconfirmed=keys.take("unconfirmed", str, ""),
            interval=None
            if interval is None
            else seconds("interval", plain(exact("interval", interval)), zero=False),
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
        regions = self._regions
        if "block" in keys:
            span = look_up("block", keys.take("block", str), regions.blocks)
            codec, room = self._codec(keys, _sized_type(keys.take("type", str))), span.size
            start = keys.integer("byte", 0, room - 1)
            if start + codec.type.size > room:
                raise ValueError(f"a {codec.type} at byte {start} runs past the block's {room} bytes")
            return Storage(span, start, codec)
        if "range" in keys:
            area = look_up("range", keys.take("range", str), regions.ranges)
            value_type = _sized_type(keys.take("type", str, area.type))
            index = keys.integer("index", 0, max(0, area.span.count // area.stride - 1))
            table, address = area.span.table, area.span.address + index * area.stride
        else:
            number, value_type = keys.take("address", int), _sized_type(keys.take("type", str))
            usual = "coils" if value_type.is_bool and "bit" not in keys else None
            table, address = self._settings.locate(number, keys.take("table", str, None), usual)
        fills_register = self._fills_register(keys, value_type)
        codec = self._codec(keys, value_type, fills_register=bool(fills_register))
        if table in BIT_TABLES:
            if not codec.type.is_bool or "bit" in keys or "bits" in keys:
                raise ValueError(f"the {table} are single bits, so the type must be a plain bool")
            if codec.invalid:
                raise ValueError(f"the {table} are single bits, which leaves no room for an invalid code")
            single = CodecModel(codec.type, enum=codec.labels)
            single.limits = codec.limits
            return Storage(regions.span_for(table, address, 2), 0, single)
        start = keys.integer("byte", 0, 249, codec.type.lead)
        return Storage(
            regions.span_for(table, address, start + codec.type.size), start, codec, fills_register
        )

    def _fills_register(self, keys: KeyReader, value_type: ValueType) -> bool | None:
        """The setting is only for whole bytes that do not say where in the register they lie."""
        placed = "byte" in keys or "bit" in keys or "bits" in keys
        usual = self._settings.fills_register if value_type.lead and not placed else False
        fills: bool | None = keys.take("fills_register", bool, usual)
        if fills and placed:
            raise ValueError("a value that fills its register has no byte, bit or bits")
        return fills

    def _codec(self, keys: KeyReader, value_type: ValueType, *, fills_register: bool = False) -> CodecModel:
        # The standard fixes the order within a register, so a device's own order is for wider numbers,
        # unless it is about just those two bytes.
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
        given = keys.take(key, (str, dict), None)
        if given is None:
            return None
        return look_up("enum", given, self._enums) if isinstance(given, str) else parse_enum(given)

    def _access(self, keys: KeyReader, storage: Storage | None) -> tuple[bool, bool]:
        """`storage` is None for a value that is worked out from several."""
        can_write = bool(storage and storage.span.table in WRITABLE_TABLES and not storage.span.fixed)
        given = keys.take("access", str, "rw" if can_write else "r")
        access = _ACCESS.get(re.sub(r"[\s/_,+&-]", "", given.lower()))
        if not access:
            raise ValueError(f"access must be r, w or rw, not {given!r}")
        if access[1] and not can_write:
            advice = ": give exponent_from in place of decimals_from" if "decimals_from" in keys else ""
            raise ValueError(f"only a plain value in the holding registers or coils can be written{advice}")
        if storage and not access[0] and not storage.fills_span and not self._settings.mask_write:
            raise ValueError("to write part of a register, the rest must be read: use rw, or set mask_write")
        return access
