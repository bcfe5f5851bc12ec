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
    """How to decode one value among many at once. A step that is None has nothing to do."""

    # The code with which `struct` takes the value out of its big-endian bytes.
    struct_code: str
    # From what `struct` gives to the raw form. It raises NotAvailable for an invalid code.
    to_raw: Step | None
    # From the raw form to the value.
    to_value: Step | None


class CodecModel:
    """Decodes and encodes one kind of value. `Codec` describes the arguments.

    All bytes that it takes and gives are in the wire's order.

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
        self.type = value_type
        if bit is not None or bits is not None:
            self.type = self.type.with_bits(bit, bits)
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
        """Whether its values are plain numbers, and not labels, flags or times."""
        return self.type.is_number and not (self.labels or self.flags or self.epoch)

    @property
    def kind(self) -> Kind:
        if self.flags:
            return "flags"
        if self.epoch:
            return "time"
        if self.labels:
            return "label"
        if self.type.is_bool:
            return "bool"
        if self.type.is_number:
            return "number"
        return "text" if self.type.is_text else "bytes"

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
        """What a raw form means: a scaled number, a label, flags, a time or text."""
        if self.flags:
            return self.flags.labels_of(raw)
        value = self.type.value_of(raw, self)
        return self.epoch.time_of(value) if self.epoch else value

    def recipe(self) -> Recipe:
        """`unpack` and `value_of` for many values at once, with all that can be decided beforehand."""
        code = self.type.struct_code
        to_value = self._step_to_value()
        # A float's invalid codes are patterns of bits, so they must be looked for before it is unpacked.
        checks_bytes = self.invalid is not None and not self.type.is_whole
        if not code or checks_bytes:
            return Recipe(f"{self.type.size}s", self._raw, to_value)
        return Recipe(code, self.invalid.integer_check() if self.invalid else None, to_value)

    def _step_to_value(self) -> Step | None:
        if self.flags or self.epoch:
            return self.value_of
        if self.labels or self.scaling or not self.type.struct_code:
            return self.type.converter(self)
        # What `struct` gives is the value already.
        return None

    def is_in_invalid_integer(self, data: bytes) -> bool:
        """Whether the value is some bits of an integer that as a whole holds an invalid code."""
        return bool(self.invalid and self.invalid.marks_whole_integer(self._in_big_endian(data)))

    def _raw(self, big_endian: bytes) -> Any:
        if self.invalid and big_endian in self.invalid:
            raise not_available(big_endian)
        return self.type.unpack(big_endian)

    # From a value to bytes.

    def check_limits(self, value: Any) -> None:
        """Raises ValueError if a value is beyond `min` or `max`. Labels and flags go by their codes."""
        if self.limits:
            code = self.flags.code_of(value) if self.flags else self.labels.code_of(value)
            self._check_within_limits(value, code)

    def check_stored_limits(self, raw: Any) -> None:
        """Raises ValueError if the value of a raw form is beyond `min` or `max`."""
        if self._is_a_limit_as_float(raw):
            return
        number = self.value_of(raw) if self.gives_numbers else raw
        self._check_within_limits(number, number)

    def _is_a_limit_as_float(self, raw: Any) -> bool:
        """Whether `raw` is how a float stores one of the limits. A float32 holds 0.1 as a little more."""
        if not self.limits or self.type.is_whole:
            return False
        for limit in self.limits:
            with suppress(ValueError):
                if self.unpack(self.encode(limit, rounding=True)) == raw:
                    return True
        return False

    def encode_within_limits(self, value: Any) -> bytes:
        """Encodes a value, and checks both it and the step that it is rounded to against the limits."""
        self.check_limits(value)
        packed = self.encode(value)
        if self.limits and self.scaling and self.type.is_whole:
            step = self.value_of(self.unpack(packed))
            self._check_within_limits(f"{value} would be stored as {step}, which", step)
        return packed

    def encode(self, value: Any, *, rounding: bool = False) -> bytes:
        """The bytes for a value, whatever the limits. Only with `rounding` may it lose digits."""
        try:
            data = self.type.pack(self._raw_of(value, rounding))
        except OverflowError:
            raise ValueError(f"the value is too large for a {self.type}") from None
        if self.invalid and self.invalid.covers(data):
            raise ValueError(f"{value!r} would be stored as {in_hex(data)}, which means not available")
        return self._in_wire_order(data)

    def pack(self, raw: Any) -> bytes:
        """The bytes for a raw form."""
        return self._in_wire_order(self.type.pack(raw))

    def overlay(self, packed: bytes, old: bytes, start: int) -> bytes:
        """Lays the packed bytes over `old` from `start`, and leaves the bits of other values as they are."""
        return _overlay(packed, self._in_wire_order(self.type.mask(len(packed))), old, start)

    def overlay_invalid(self, old: bytes, start: int) -> bytes:
        """Lays the first of the invalid codes over `old` from `start`, as `overlay` does with a value."""
        assert self.invalid
        marker = self.invalid.markers[0]
        mask = self._in_wire_order(marker.mask.to_bytes(self.type.size))
        bits = self._in_wire_order(marker.bits.to_bytes(self.type.size))
        return _overlay(bits, mask, old, start)

    def _check_within_limits(self, shown_as: Any, number: Any) -> None:
        if self.limits and not self.limits.admits(number):
            raise ValueError(f"{shown_as} is beyond its limits: it must be {self.limits}")

    def _raw_of(self, value: Any, rounding: bool) -> Any:
        if self.flags:
            return self.flags.code_of(value)
        if self.epoch:
            return self.epoch.raw_of(value, self.type, self, rounding=rounding)
        return self.type.raw_of(value, self, rounding=rounding)

    # Descriptions, checks and byte orders.

    def details(self) -> list[str]:
        """Phrases that tell a reader what sets the value apart from a plain big-endian one."""
        details = []
        if self.positions(self.type.size) != tuple(range(self.type.size)):
            details.append(self.order)
        details += self.type.details()
        if self.scaling.scale != 1:
            details.append(f"scale {plain(self.scaling.scale)}")
        if self.scaling.offset != 0:
            details.append(f"offset {plain(self.scaling.offset)}")
        if self.labels:
            details.append("enum")
        if self.flags:
            details.append("flags")
        if self.epoch:
            details.append(f"time from {self.epoch}")
        if self.limits:
            details.append(f"writes {self.limits}")
        if self.invalid:
            details.append("may be not available")
        return details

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
        # A bool is whole without being a number, and may have limits too.
        is_numeric = self.type.is_number or self.type.is_whole
        if self.limits and (self.epoch or not is_numeric):
            raise ValueError("only numbers can have a min or a max")

    def _in_big_endian(self, data: bytes) -> bytes:
        return data if self.order == BIG_ENDIAN else bytes([data[at] for at in self.positions(len(data))])

    def _in_wire_order(self, data: bytes) -> bytes:
        by_position = sorted(zip(self.positions(len(data)), data, strict=True))
        return bytes([byte for _, byte in by_position])


def _overlay(packed: bytes, mask: bytes, old: bytes, start: int) -> bytes:
    data = bytearray(old)
    for at, (byte, own_bits) in enumerate(zip(packed, mask, strict=True), start):
        data[at] = (data[at] & ~own_bits) | byte
    return bytes(data)


def _checked_encoding(encoding: str) -> str:
    try:
        # Decoding something also refuses the codecs that are not for text, such as "hex".
        b"\xff\xff".decode(encoding, "backslashreplace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {encoding!r}") from None
    return encoding
