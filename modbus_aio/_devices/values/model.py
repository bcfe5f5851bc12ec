"""The model behind `Codec`: a type joined with its byte order, and with what its raw form means."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any, Literal, NamedTuple

from .bounds import parse_limits
from .byte_orders import BIG_ENDIAN, parse_order
from .epoch import Epoch
from .flags import Flags
from .invalid_codes import in_hex, not_available, parse_invalid
from .labels import parse_labels
from .scaling import parse_scaling, plain
from .value_type import ValueType

Step = Callable[[Any], Any]
Kind = Literal["number", "bool", "label", "flags", "time", "text", "bytes"]


class Recipe(NamedTuple):
    """`struct` takes a value out of its big-endian bytes, and the steps that are not None do the rest."""

    struct_code: str
    to_raw: Step | None
    to_value: Step | None


class CodecModel:
    """Takes the arguments of `Codec`. All bytes that it takes and gives are in the wire's order.

    Decoding raises NotAvailable for an invalid code, and ValueError for bytes that are no value at all.
    """

    def __init__(
        self,
        value_type: ValueType,
        *,
        order: str = BIG_ENDIAN,
        scale: float = 1,
        offset: float = 0,
        bit: int | None = None,
        bits: str | None = None,
        enum: Mapping[int, str | int] | None = None,
        encoding: str = "utf-8",
        flags: Mapping[int, str | int] | None = None,
        epoch: Any = None,
        invalid: Iterable[int | float | str] = (),
        min: float | None = None,
        max: float | None = None,
        fills_register: bool = False,
    ) -> None:
        self.order = parse_order(order)
        self.scaling = parse_scaling(scale, offset)
        if bit is not None and bits is not None:
            raise ValueError("give either bit or bits")
        self.type = value_type if bit is None and bits is None else value_type.with_bits(bit, bits)
        if fills_register:
            self.type = self.type.filling_register()
        self.labels = parse_labels(enum or {})
        self.encoding = _checked_encoding(encoding)
        if flags is not None and (self.type.is_bool or not value_type.is_binary):
            raise ValueError("flags need a binary integer of several bits, such as a uint16")
        self.flags = None if flags is None else Flags(flags, self.type.width)
        self.epoch = None if epoch is None else Epoch(epoch)
        self.limits = parse_limits(min, max)
        self.invalid = parse_invalid(invalid, self.type, self)
        self._check_combination()

    @property
    def gives_numbers(self) -> bool:
        return self.type.is_number and not (self.labels or self.flags or self.epoch)

    @property
    def kind(self) -> Kind:
        traits: dict[Kind, object] = {
            "flags": self.flags,
            "time": self.epoch,
            "label": self.labels,
            "bool": self.type.is_bool,
            "number": self.type.is_number,
            "text": self.type.is_text,
        }
        return next((kind for kind, holds in traits.items() if holds), "bytes")

    def times_ten_to(self, exponent: int) -> "CodecModel":
        """The same codec with values that are 10**exponent times as large."""
        twin = copy(self)
        twin.scaling = self.scaling.times_ten_to(exponent)
        return twin

    # From bytes to a value.

    def unpack(self, data: bytes) -> Any:
        """The raw form: what the device stores, before any scale or label."""
        return self._raw(self._in_big_endian(data))

    def value_of(self, raw: Any) -> Any:
        if self.flags:
            return self.flags.labels_of(raw)
        value = self.type.value_of(raw, self)
        return self.epoch.time_of(value) if self.epoch else value

    def recipe(self) -> Recipe:
        """`unpack` and `value_of` for many values at once, with all that can be decided beforehand."""
        value_type, code = self.type, self.type.struct_code
        if self.flags or self.epoch:
            to_value: Step | None = self.value_of
        else:
            to_value = value_type.converter(self) if self.labels or self.scaling or not code else None
        if not code or (self.invalid and not value_type.is_whole):
            return Recipe(f"{value_type.size}s", self._raw, to_value)
        return Recipe(code, self.invalid.integer_check() if self.invalid else None, to_value)

    def is_in_invalid_integer(self, data: bytes) -> bool:
        """Whether the value is some bits of an integer that as a whole holds an invalid code."""
        return bool(self.invalid and self.invalid.marks_whole_integer(self._in_big_endian(data)))

    def _raw(self, big_endian: bytes) -> Any:
        if self.invalid and big_endian in self.invalid:
            raise not_available(big_endian)
        return self.type.unpack(big_endian)

    # From a value to bytes.

    def check_limits(self, value: Any) -> None:
        """The limits of labels and flags are those of their codes."""
        if self.limits:
            self._check_within_limits(value, (self.flags or self.labels).code_of(value))

    def check_stored_limits(self, raw: Any) -> None:
        """Likewise for a raw form. A float cannot help holding a limit such as 0.1 as a little more."""
        for limit in self.limits if self.limits and not self.type.is_whole else ():
            with suppress(ValueError):
                if self.unpack(self.encode(limit, rounding=True)) == raw:
                    return
        number = self.value_of(raw) if self.gives_numbers else raw
        self._check_within_limits(number, number)

    def encode_within_limits(self, value: Any) -> bytes:
        """The nearest step to a value may lie beyond a limit, even where the value does not."""
        self.check_limits(value)
        packed = self.encode(value)
        if self.limits and self.scaling and self.type.is_whole:
            step = self.value_of(self.unpack(packed))
            self._check_within_limits(f"{value} would be stored as {step}, which", step)
        return packed

    def encode(self, value: Any, *, rounding: bool = False) -> bytes:
        try:
            data = self.type.pack(self._raw_of(value, rounding))
        except OverflowError:
            raise ValueError(f"the value is too large for a {self.type}") from None
        if self.invalid and self.invalid.covers(data):
            raise ValueError(f"{value!r} would be stored as {in_hex(data)}, which means not available")
        return self._in_wire_order(data)

    def pack(self, raw: Any) -> bytes:
        return self._in_wire_order(self.type.pack(raw))

    def overlay(self, packed: bytes, old: bytes, start: int) -> bytes:
        """Lays the packed bytes over `old` from `start`, and leaves the bits of other values as they are."""
        return _overlay(packed, self._in_wire_order(self.type.mask(len(packed))), old, start)

    def overlay_invalid(self, old: bytes, start: int) -> bytes:
        """Likewise for the first of the invalid codes."""
        assert self.invalid
        mask, bits = (self._in_wire_order(each.to_bytes(self.type.size)) for each in self.invalid.markers[0])
        return _overlay(bits, mask, old, start)

    def _check_within_limits(self, value: Any, number: Any) -> None:
        if self.limits and not self.limits.admits(number):
            raise ValueError(f"{value} is beyond its limits: it must be {self.limits}")

    def _raw_of(self, value: Any, rounding: bool) -> Any:
        if self.flags:
            return self.flags.code_of(value)
        if self.epoch:
            return self.epoch.raw_of(value, self.type, self, rounding=rounding)
        return self.type.raw_of(value, self, rounding=rounding)

    # The rest.

    def details(self) -> list[str]:
        """For people: what sets the value apart from a plain big-endian one."""
        size, scaling = self.type.size, self.scaling
        facts = {
            self.order: self.positions(size) != tuple(range(size)),
            **dict.fromkeys(self.type.details(), True),
            f"scale {plain(scaling.scale)}": scaling.scale != 1,
            f"offset {plain(scaling.offset)}": scaling.offset != 0,
            "enum": self.labels,
            "flags": self.flags,
            f"time from {self.epoch}": self.epoch,
            f"writes {self.limits}": self.limits,
            "may be not available": self.invalid,
        }
        return [fact for fact, holds in facts.items() if holds]

    def positions(self, size: int) -> tuple[int, ...]:
        """Where each byte lies on the wire, the most significant first."""
        return self.type.positions(self.order, size)

    def _check_combination(self) -> None:
        # This raises if the order does not suit the size.
        self.positions(self.type.size)
        if self.scaling and self.labels:
            raise ValueError("give either an enum, or a scale and an offset")
        if self.flags and (self.scaling or self.labels or self.epoch):
            raise ValueError("flags go with no enum, scale, offset or epoch")
        if self.scaling and not self.type.is_number:
            raise ValueError("only numbers can have a scale or an offset")
        if self.labels and not self.type.is_whole:
            raise ValueError(f"an enum needs an integer type, not {self.type}")
        if self.epoch and (self.labels or not self.type.is_number):
            raise ValueError("only a number without an enum can have an epoch")
        if self.limits and (self.epoch or not (self.type.is_number or self.type.is_whole)):
            raise ValueError("only numbers can have a min or a max")

    def _in_big_endian(self, data: bytes) -> bytes:
        return data if self.order == BIG_ENDIAN else bytes([data[at] for at in self.positions(len(data))])

    def _in_wire_order(self, data: bytes) -> bytes:
        return bytes([byte for _, byte in sorted(zip(self.positions(len(data)), data, strict=True))])


def _overlay(packed: bytes, mask: bytes, old: bytes, start: int) -> bytes:
    data = bytearray(old)
    for at, (byte, ours) in enumerate(zip(packed, mask, strict=True), start):
        data[at] = data[at] & ~ours | byte
    return bytes(data)


def _checked_encoding(encoding: str) -> str:
    try:
        b"\xff\xff".decode(encoding, "backslashreplace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {encoding!r}") from None
    return encoding
