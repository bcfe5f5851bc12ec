"""What a point reads as, given the bytes that were fetched."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from .._errors import InvalidResponse, ModbusError
from .layout import Span
from .profile import Point, Profile

MAX_DECIMALS = 30


@dataclass(frozen=True, slots=True)
class Reading:
    """A point's value at one time, or why there is none.

    Attributes:
        value: A number, bool, string or bytes. None if, and only if, there is an error.
        units: Such as "m³/h". Empty if there are none.
        time: When the reply or the error came, in UTC.
    """

    value: Any
    units: str
    time: datetime
    error: ModbusError | None = None

    def __str__(self) -> str:
        return f"error: {self.error}" if self.error else f"{self.value} {self.units}".rstrip()


class Interpreter:
    """`bytes_of` gives a span's bytes, or raises the ModbusError that came in their place."""

    def __init__(self, profile: Profile, bytes_of: Callable[[Span], bytes]) -> None:
        self._profile, self._bytes_of = profile, bytes_of

    def value(self, point: Point) -> Any:
        if point._storage:
            value = point._storage.codec._value(self.raw(point.name))
        else:
            value = sum(self.value(self._profile.points[name]) for name in point._parts)
        if point._decimals_from:
            decimals = self.decimals(point._decimals_from)
            value = value / 10**decimals if decimals >= 0 else float(value * 10**-decimals)
        if point._sign_from and self.raw(point._sign_from) and value:
            value = -abs(value)
        return value

    def units(self, point: Point) -> str:
        if not point.units_from:
            return point.units
        codec, code = self._profile._stored(point.units_from).codec, self.raw(point.units_from)
        return f"(unit code {code})" if codec._enum and code not in codec._enum else str(codec._value(code))

    def raw(self, name: str) -> Any:
        storage = self._profile._stored(name)
        return storage.codec._raw(storage.bytes_in(self._bytes_of(storage.span)))

    def decimals(self, name: str) -> int:
        codec, code = self._profile._stored(name).codec, self.raw(name)
        decimals = codec._value(code)
        if (codec._enum and code not in codec._enum) or decimals % 1 or abs(decimals) > MAX_DECIMALS:
            raise InvalidResponse(f"{name} holds {code}, for which the profile has no number of decimals")
        return int(decimals)
