"""Decodes many points of one reply in one go. It gives what a `Decoder` would, several times as fast."""

import struct
from operator import itemgetter
from typing import Any

from ..._stack.errors import ModbusError, NotAvailable
from ..profiles.model import EXPONENTS, PointModel, ProfileModel
from ..values.model import Step
from ..values.scaling import Scaling
from .point_decoder import fault_of, no_power_of_ten
from .reading import Reading, good_readings
from .requests import Reply, Request


def suits_a_batch(point: PointModel) -> bool:
    """Whether it is a stored value that depends on no other point, or only on an exponent."""
    return not point.parts and (
        not point.sources or (point.sources == [point.exponent_from] and not point.clamp)
    )


class Batch:
    """Its fields go by their index. There is one for each point, and after those one for each exponent."""

    def __init__(self, profile: ProfileModel, points: list[PointModel], request: Request) -> None:
        exponents = dict.fromkeys(point.exponent_from for point in points if point.exponent_from)
        field_of = {name: index for index, name in enumerate(exponents, len(points))}
        self._names = [*(point.name for point in points), *exponents]
        self._units = [point.units for point in points]
        self._steps: list[tuple[int, Step]] = []
        # A number's field, its exponent's, and the number's own scaling.
        self._scaled: list[tuple[int, int, Scaling]] = []
        positions, codes = [], []
        for index, name in enumerate(self._names):
            point, storage = profile.points[name], profile.storage_of(name)
            codec, start = storage.codec, request.offset_of(storage.span) + storage.start
            positions += [start + at for at in codec.positions(codec.type.size)]
            code, to_raw, to_value = codec.recipe()
            codes.append(code)
            if point.exponent_from:
                self._scaled.append((index, field_of[point.exponent_from], codec.scaling))
                to_value = None
            clamp = point.clamp.clamp if point.clamp and index < len(points) else None
            self._steps += [(index, step) for step in (to_raw, to_value, clamp) if step]
        self._unpack = struct.Struct(f">{''.join(codes)}").unpack
        # It picks the fields' bytes out of the reply, and puts those of each in big-endian order.
        run = range(positions[0], positions[0] + len(positions))
        self._gather = itemgetter(*([slice(run.start, run.stop)] if positions == list(run) else positions))

    def decode(self, reply: Reply, readings: dict[str, Reading]) -> dict[str, ModbusError]:
        """Puts the points' readings into `readings`, and returns the errors among them."""
        names, units, time = self._names, self._units, reply.time
        if isinstance(reply.outcome, ModbusError):
            errors = dict.fromkeys(range(len(units)), reply.outcome.with_traceback(None))
        else:
            values = list(self._unpack(bytes(self._gather(reply.outcome))))
            errors = self._convert(values)
            readings.update(zip(names, good_readings(values[: len(units)], units, time), strict=False))
        failed = {index: error for index, error in errors.items() if index < len(units)}
        for index, error in failed.items():
            readings[names[index]] = Reading(None, units[index], time, error)
        return {names[index]: error for index, error in failed.items()}

    def _convert(self, values: list[Any]) -> dict[int, ModbusError]:
        errors: dict[int, ModbusError] = {}
        for index, step in self._steps:
            if index not in errors:
                try:
                    values[index] = step(values[index])
                except (NotAvailable, ValueError) as error:
                    errors[index] = fault_of(self._names[index], error)
        for index, source, scaling in self._scaled:
            if source in errors:
                errors.setdefault(index, errors[source])
            elif values[source] not in EXPONENTS:
                errors.setdefault(index, no_power_of_ten(self._names[source], values[source]))
            elif index not in errors:
                try:
                    values[index] = scaling.times_ten_to(values[source]).apply(values[index])
                except ValueError as error:
                    errors[index] = fault_of(self._names[index], error)
        return errors
