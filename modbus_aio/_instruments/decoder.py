"""What points read as, given the bytes that were fetched."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from .._errors import InvalidResponse, ModbusError
from .._profiles.layout import Span
from .._profiles.model import PointModel, ProfileModel
from .fetcher import Fetched
from .reading import Reading

MAX_DECIMALS = 30


class Decoder:
    """`bytes_of` gives a span's bytes, or raises the ModbusError that came in their place."""

    def __init__(self, profile: ProfileModel, bytes_of: Callable[[Span], bytes]) -> None:
        self._profile, self._bytes_of = profile, bytes_of

    def value(self, point: PointModel) -> Any:
        if point.storage:
            value = point.storage.codec.value_of(self.raw(point.name))
        else:
            value = sum(self.value(self._profile.points[name]) for name in point.parts)
        if point.decimals_from:
            decimals = self.decimals(point.decimals_from)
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
        return storage.raw_in(self._bytes_of(storage.span))

    def decimals(self, name: str) -> int:
        codec, code = self._profile.storage_of(name).codec, self.raw(name)
        decimals = codec.value_of(code)
        if (codec.labels and code not in codec.labels) or decimals % 1 or abs(decimals) > MAX_DECIMALS:
            raise InvalidResponse(f"{name} holds {code}, for which the profile has no number of decimals")
        return int(decimals)


def decode_readings(
    profile: ProfileModel, points: tuple[PointModel, ...], fetched: Fetched
) -> dict[str, Reading]:
    times: list[datetime] = []

    def bytes_of(span: Span) -> bytes:
        outcome, time = fetched[span]
        times.append(time)
        if isinstance(outcome, ModbusError):
            # Many points may share the error, and each would lengthen its traceback.
            raise outcome.with_traceback(None)
        return outcome

    decoder, readings = Decoder(profile, bytes_of), {}
    for point in points:
        times.clear()
        try:
            value, units = decoder.value(point), decoder.units(point)
        except ModbusError as error:
            readings[point.name] = Reading(None, point.units, times[-1], error.with_traceback(None))
        else:
            readings[point.name] = Reading(value, units, times[0])
    return readings
