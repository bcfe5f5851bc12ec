"""Turns the replies to a plan's requests into readings.

A `Batch` decodes most of a reply's points together. A point that needs several replies, or that depends on
more than an exponent, is decoded alone by a `Decoder`.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..._stack.errors import InvalidResponse, ModbusError, NotAvailable
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel
from .batch import Batch, suits_a_batch
from .point_decoder import Decoder
from .reading import Reading, is_flag, mark_as_flag
from .requests import Reply, Request, RequestIndex, SeparateSource


class Torn(InvalidResponse):
    """A number and its exponent, sign or units came in different replies, and may not belong together."""


class Decoding:
    """Decodes the replies to one list of requests. It works out only once where each point lies in them."""

    def __init__(self, profile: ProfileModel, points: Sequence[PointModel], requests: list[Request]) -> None:
        self.requests = requests
        # Each result begins as a copy of this, so that its readings are in the order of the points.
        self._empty_readings: dict[str, Any] = dict.fromkeys(point.name for point in points)
        codecs = {point.name: point.storage.codec for point in points if point.storage}
        self._flags = {point.name for point in points if is_flag(point)}
        self._labelled_flags = [name for name in self._flags if codecs[name].labels]

        index = RequestIndex(profile, requests)
        self._single_points: dict[str, _SinglePoint] = {}
        batched: defaultdict[int, list[PointModel]] = defaultdict(list)
        for point in points:
            positions = set(index.choose_positions(point).values())
            if len(positions) == 1 and suits_a_batch(point):
                batched[positions.pop()].append(point)
            else:
                self._single_points[point.name] = _SinglePoint(profile, point, index)
        self._batches = {
            position: Batch(profile, its_points, requests[position])
            for position, its_points in batched.items()
        }

    def decode(self, replies: Sequence[Reply]) -> tuple[dict[str, Reading], dict[str, ModbusError]]:
        """Returns all the readings, and the errors among them other than NotAvailable."""
        readings = self._empty_readings.copy()
        errors = {}
        for position, batch in self._batches.items():
            errors.update(batch.decode(replies[position], readings))
        for name, single_point in self._single_points.items():
            reading = single_point.decode(replies)
            readings[name] = reading
            if reading.error:
                errors[name] = reading.error
        if errors or self._labelled_flags:
            for name in (*self._labelled_flags, *self._flags.intersection(errors)):
                mark_as_flag(readings[name])
        failures = {name: error for name, error in errors.items() if not isinstance(error, NotAvailable)}
        return readings, failures


class _SinglePoint:
    """Decodes one point that is in no batch. Its bytes may come from several replies."""

    def __init__(self, profile: ProfileModel, point: PointModel, index: RequestIndex) -> None:
        self._profile = profile
        self._point = point
        self._position_of = index.choose_positions(point)
        self._separate_sources = index.separate_sources(point)

    def decode(self, replies: Sequence[Reply]) -> Reading:
        """A value gets the time of the first reply that was used, and an error gets that of the last."""
        used: list[Reply] = []

        def bytes_of(span: Span) -> bytes:
            used.append(replies[self._position_of[span]])
            return used[-1].bytes_of(span)

        point = self._point
        decoder = Decoder(self._profile, bytes_of)
        try:
            value, units = decoder.value(point), decoder.units(point)
            for source in self._separate_sources:
                self._check_unchanged(source, replies)
        except ModbusError as error:
            return Reading(None, point.units, used[-1].time, error.with_traceback(None))
        return Reading(value, units, used[0].time)

    def _check_unchanged(self, source: SeparateSource, replies: Sequence[Reply]) -> None:
        """Raises Torn unless the source was read before and after the number, and was always the same."""
        name, positions, number_position = source
        values = {Decoder(self._profile, replies[each].bytes_of).raw(name) for each in positions}
        if len(values) > 1 or not positions[0] <= number_position <= positions[-1]:
            raise Torn(f"{name} did not stay the same while {self._point.name} was read")
