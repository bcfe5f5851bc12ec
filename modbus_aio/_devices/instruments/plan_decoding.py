"""Turns the replies to a plan into readings. Where each point lies in them is worked out once.

A `Batch` decodes most of a reply's points in one go. Those that draw on more go through a `Decoder`.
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
from .requests import Reply, Request, Turns


class Torn(InvalidResponse):
    """A number and its exponent, sign or units came in different replies, and may not belong together."""


class Decoding:
    """For the replies to these requests, in this order."""

    def __init__(self, profile: ProfileModel, points: Sequence[PointModel], requests: list[Request]) -> None:
        self.requests = requests
        self._in_order: dict[str, Any] = dict.fromkeys(point.name for point in points)
        self._singles: dict[str, _Single] = {}
        codecs = {point.name: point.storage.codec for point in points if point.storage}
        self._flags = {point.name for point in points if is_flag(point)}
        self._labelled_flags = [name for name in self._flags if codecs[name].labels]
        turns, batched = Turns(profile, requests), defaultdict[int, list[PointModel]](list)
        for point in points:
            used = set(turns.chosen_for(point).values())
            if len(used) == 1 and suits_a_batch(point):
                batched[used.pop()].append(point)
            else:
                self._singles[point.name] = _Single(profile, point, turns)
        self._batches = {turn: Batch(profile, each, requests[turn]) for turn, each in batched.items()}

    def decode(self, replies: Sequence[Reply]) -> tuple[dict[str, Reading], dict[str, ModbusError]]:
        """All the readings, and the errors among them other than NotAvailable."""
        readings, errors = self._in_order.copy(), {}
        for turn, batch in self._batches.items():
            errors.update(batch.decode(replies[turn], readings))
        for name, single in self._singles.items():
            readings[name] = reading = single.decode(replies)
            if reading.error:
                errors[name] = reading.error
        if errors or self._labelled_flags:
            for name in (*self._labelled_flags, *self._flags.intersection(errors)):
                mark_as_flag(readings[name])
        return readings, {
            name: error for name, error in errors.items() if not isinstance(error, NotAvailable)
        }


class _Single:
    """One point, which may draw on several replies."""

    def __init__(self, profile: ProfileModel, point: PointModel, turns: Turns) -> None:
        self._profile, self._point = profile, point
        self._turn_of = turns.chosen_for(point)
        self._apart = [(source, turns.holding(source), turn) for source, turn in turns.sources_apart(point)]

    def decode(self, replies: Sequence[Reply]) -> Reading:
        used: list[Reply] = []

        def bytes_of(span: Span) -> bytes:
            used.append(replies[self._turn_of[span]])
            return used[-1].bytes_of(span)

        point, decoder = self._point, Decoder(self._profile, bytes_of)
        try:
            value, units = decoder.value(point), decoder.units(point)
            for source, holding, turn in self._apart:
                self._check_held(source, holding, turn, replies)
        except ModbusError as error:
            return Reading(None, point.units, used[-1].time, error.with_traceback(None))
        return Reading(value, units, used[0].time)

    def _check_held(self, source: str, holding: list[int], turn: int, replies: Sequence[Reply]) -> None:
        """The source must have been read before and after the number's turn, and have stayed the same."""
        seen = {Decoder(self._profile, replies[each].bytes_of).raw(source) for each in holding}
        if len(seen) > 1 or not holding[0] <= turn <= holding[-1]:
            raise Torn(f"{source} did not stay the same while {self._point.name} was read")
