"""Decodes many points of one reply together. The results are a `Decoder`'s, several times as fast."""

import struct
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from ..._stack.errors import ModbusError, NotAvailable
from ..profiles.model import EXPONENTS, PointModel, ProfileModel
from ..values.model import Step
from ..values.scaling import Scaling
from .point_decoder import power_of_ten_error, reading_error
from .reading import Reading, good_readings
from .requests import Reply, Request


def suits_a_batch(point: PointModel) -> bool:
    """Whether the point is a stored value that depends on no other point, or only on an exponent."""
    if point.parts:
        return False
    if not point.sources:
        return True
    # A batch applies exponents last, but a clamp would have to come after the exponent.
    return point.sources == [point.exponent_from] and not point.clamp


class Batch:
    """Decodes some points of a request's reply with a single `struct.unpack`.

    Each unpacked value is a *field*, and is known by its index. The points' own fields come first, in order.
    After them comes a field for each exponent that they use.
    """

    def __init__(self, profile: ProfileModel, points: list[PointModel], request: Request) -> None:
        exponents = dict.fromkeys(point.exponent_from for point in points if point.exponent_from)
        index_of_exponent = {name: index for index, name in enumerate(exponents, len(points))}
        self._names = [*(point.name for point in points), *exponents]
        self._units = [point.units for point in points]
        # The conversions that follow the unpacking, in order, each with the index of its field.
        self._steps: list[tuple[int, Step]] = []
        # For each point that has an exponent: its own index, its exponent's index, and its own scaling.
        self._with_exponent: list[tuple[int, int, Scaling]] = []
        # Where the fields' bytes lie in the reply. Each field's most significant byte comes first.
        byte_positions: list[int] = []
        struct_format = ">"
        for index, name in enumerate(self._names):
            point = profile.points[name]
            storage = profile.storage_of(name)
            codec = storage.codec
            start = request.offset_of(storage.span) + storage.start
            byte_positions += [start + at for at in codec.positions(codec.type.size)]
            struct_code, to_raw, to_value = codec.recipe()
            struct_format += struct_code
            if to_raw:
                self._steps.append((index, to_raw))
            if point.exponent_from:
                self._with_exponent.append((index, index_of_exponent[point.exponent_from], codec.scaling))
            elif to_value:
                self._steps.append((index, to_value))
            is_exponent_field = index >= len(points)
            if point.clamp and not is_exponent_field:
                self._steps.append((index, point.clamp.clamp))
        self._pick_bytes = _byte_picker(byte_positions)
        self._unpack = struct.Struct(struct_format).unpack

    def decode(self, reply: Reply, readings: dict[str, Reading]) -> dict[str, ModbusError]:
        """Puts the points' readings into `readings`, and returns the errors among them."""
        names = self._names
        units = self._units
        point_count = len(units)
        if isinstance(reply.outcome, ModbusError):
            errors = dict.fromkeys(range(point_count), reply.outcome.with_traceback(None))
        else:
            values = list(self._unpack(bytes(self._pick_bytes(reply.outcome))))
            errors = self._convert(values)
            # Every point gets a good reading here. Those that have an error are replaced below.
            readings.update(zip(names, good_readings(values[:point_count], units, reply.time), strict=False))
        errors_by_name = {}
        for index, error in errors.items():
            if index < point_count:
                readings[names[index]] = Reading(None, units[index], reply.time, error)
                errors_by_name[names[index]] = error
        return errors_by_name

    def _convert(self, values: list[Any]) -> dict[int, ModbusError]:
        """Turns the unpacked fields into values, in place. Returns the first error of each that has one."""
        errors: dict[int, ModbusError] = {}
        for index, step in self._steps:
            if index not in errors:
                try:
                    values[index] = step(values[index])
                except (NotAvailable, ValueError) as error:
                    errors[index] = reading_error(self._names[index], error)
        for index, source, scaling in self._with_exponent:
            if index in errors:
                continue
            if source in errors:
                errors[index] = errors[source]
            elif values[source] not in EXPONENTS:
                errors[index] = power_of_ten_error(self._names[source], values[source])
            else:
                try:
                    values[index] = scaling.times_ten_to(values[source]).apply(values[index])
                except ValueError as error:
                    errors[index] = reading_error(self._names[index], error)
        return errors


def _byte_picker(positions: list[int]) -> Callable[[bytes], Any]:
    """A function that takes the bytes at these positions out of a reply, in this order."""
    start = positions[0]
    stop = start + len(positions)
    if positions == list(range(start, stop)):
        # The bytes are already in order and without gaps, and one slice is much faster.
        return itemgetter(slice(start, stop))
    return itemgetter(*positions)
