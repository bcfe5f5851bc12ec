"""Decodes one point at a time, from its own bytes and those of the points that it depends on."""

from collections.abc import Callable
from typing import Any

from ..._stack.errors import InvalidResponse, ModbusError, NotAvailable
from ..profiles.layout import Span
from ..profiles.model import EXPONENTS, PointModel, ProfileModel


class Decoder:
    """Decodes any point of a profile. `Batch` is a faster way for the simple ones.

    `bytes_of` gives a span's bytes, or raises the ModbusError that came in their place. If bytes stand for
    no value, the methods raise NotAvailable or InvalidResponse, with the name of the point at fault.
    """

    def __init__(self, profile: ProfileModel, bytes_of: Callable[[Span], bytes]) -> None:
        self._profile = profile
        self._bytes_of = bytes_of

    def value(self, point: PointModel) -> Any:
        value = self.unclamped(point)
        return point.clamp.clamp(value) if point.clamp else value

    def unclamped(self, point: PointModel) -> Any:
        """The point's value before its `clamp` is applied."""
        if point.storage:
            value = self._stored_value(point)
        else:
            value = sum(self.value(self._profile.points[name]) for name in point.parts)
        if point.decimals_from:
            decimals = self.power_of_ten(point.decimals_from)
            value = value / 10**decimals if decimals >= 0 else float(value * 10**-decimals)
        # A sign source that is not 0 means negative. A value of 0 is left alone, so that it is never -0.0.
        if point.sign_from and self.raw(point.sign_from) and value:
            value = -abs(value)
        return value

    def units(self, point: PointModel) -> str:
        if not point.units_from:
            return point.units
        codec = self._profile.storage_of(point.units_from).codec
        code = self.raw(point.units_from)
        if codec.labels and code not in codec.labels:
            return f"(unit code {code})"
        return str(codec.value_of(code))

    def raw(self, name: str) -> Any:
        """What is stored for a point, before any scale or label is applied."""
        storage = self._profile.storage_of(name)
        data = self._bytes_of(storage.span)
        try:
            return storage.raw_in(data)
        except (NotAvailable, ValueError) as error:
            raise reading_error(name, error) from None

    def power_of_ten(self, name: str) -> int:
        """The value of a point that gives an exponent or a number of decimals."""
        codec = self._profile.storage_of(name).codec
        code = self.raw(name)
        power = codec.value_of(code)
        is_unknown_code = codec.labels and code not in codec.labels
        if is_unknown_code or power not in EXPONENTS:
            raise power_of_ten_error(name, code)
        return int(power)

    def _stored_value(self, point: PointModel) -> Any:
        codec = self._profile.storage_of(point.name).codec
        raw = self.raw(point.name)
        try:
            if point.exponent_from:
                return codec.scaling.times_ten_to(self.power_of_ten(point.exponent_from)).apply(raw)
            return codec.value_of(raw)
        except ValueError as error:
            raise reading_error(point.name, error) from None


def reading_error(name: str, error: NotAvailable | ValueError) -> ModbusError:
    """Turns what a codec raised for a point's bytes into the error for that point's reading."""
    if isinstance(error, NotAvailable):
        return NotAvailable(f"{name} is {error}")
    return InvalidResponse(f"{name}: {error}")


def power_of_ten_error(name: str, code: Any) -> InvalidResponse:
    """The error for a source whose value cannot be an exponent or a number of decimals."""
    return InvalidResponse(
        f"{name} holds {code}, for which the profile has no number of decimals or exponent"
    )
