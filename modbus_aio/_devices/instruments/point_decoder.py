"""What a point's value is, given the bytes of all that it depends on."""

from collections.abc import Callable
from typing import Any

from ..._stack.errors import InvalidResponse, ModbusError, NotAvailable
from ..profiles.layout import Span
from ..profiles.model import EXPONENTS, PointModel, ProfileModel


class Decoder:
    """`bytes_of` gives a span's bytes, or raises the ModbusError that came in their place.

    Bytes that give no value raise NotAvailable or InvalidResponse, with the name of the point at fault.
    """

    def __init__(self, profile: ProfileModel, bytes_of: Callable[[Span], bytes]) -> None:
        self._profile, self._bytes_of = profile, bytes_of

    def value(self, point: PointModel) -> Any:
        value = self.unclamped(point)
        return point.clamp.clamp(value) if point.clamp else value

    def unclamped(self, point: PointModel) -> Any:
        if point.storage:
            value = self._stored_value(point)
        else:
            value = sum(self.value(self._profile.points[name]) for name in point.parts)
        if point.decimals_from:
            decimals = self.power_of_ten(point.decimals_from)
            value = value / 10**decimals if decimals >= 0 else float(value * 10**-decimals)
        if point.sign_from and self.raw(point.sign_from) and value:
            value = -abs(value)
        return value

    def units(self, point: PointModel) -> str:
        if not point.units_from:
            return point.units
        codec, code = self._profile.storage_of(point.units_from).codec, self.raw(point.units_from)
        return (
            f"(unit code {code})" if codec.labels and code not in codec.labels else str(codec.value_of(code))
        )

    def raw(self, name: str) -> Any:
        storage = self._profile.storage_of(name)
        data = self._bytes_of(storage.span)
        try:
            return storage.raw_in(data)
        except (NotAvailable, ValueError) as error:
            raise fault_of(name, error) from None

    def power_of_ten(self, name: str) -> int:
        """The value of a point that gives an exponent or a number of decimals."""
        codec, code = self._profile.storage_of(name).codec, self.raw(name)
        power = codec.value_of(code)
        if (codec.labels and code not in codec.labels) or power not in EXPONENTS:
            raise no_power_of_ten(name, code)
        return int(power)

    def _stored_value(self, point: PointModel) -> Any:
        codec, raw = self._profile.storage_of(point.name).codec, self.raw(point.name)
        try:
            if point.exponent_from:
                return codec.scaling.times_ten_to(self.power_of_ten(point.exponent_from)).apply(raw)
            return codec.value_of(raw)
        except ValueError as error:
            raise fault_of(point.name, error) from None


def fault_of(name: str, error: NotAvailable | ValueError) -> ModbusError:
    """What a codec raised for a point's bytes, as the error of its reading."""
    if isinstance(error, NotAvailable):
        return NotAvailable(f"{name} is {error}")
    return InvalidResponse(f"{name}: {error}")


def no_power_of_ten(name: str, held: Any) -> InvalidResponse:
    return InvalidResponse(
        f"{name} holds {held}, for which the profile has no number of decimals or exponent"
    )
