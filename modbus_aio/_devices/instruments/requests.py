"""Requests for the spans of points, their replies, and which of several holds a span."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from ..._stack.errors import ModbusError
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel


class Piece(NamedTuple):
    """A value, or several that belong in one request: they overlap, or make up one number."""

    span: Span
    members: frozenset[Span]

    @classmethod
    def of(cls, span: Span) -> "Piece":
        return cls(span, frozenset([span]))


class Request(NamedTuple):
    span: Span
    pieces: tuple[Piece, ...]

    @classmethod
    def of(cls, pieces: Iterable[Piece]) -> "Request":
        pieces = tuple(pieces)
        return cls(pieces[0].span._replace(stop=max(piece.span.stop for piece in pieces)), pieces)

    @property
    def members(self) -> set[Span]:
        return {span for piece in self.pieces for span in piece.members}

    @property
    def is_one_value(self) -> bool:
        return len(self.pieces) == 1 and len(self.pieces[0].members) == 1

    def offset_of(self, span: Span) -> int:
        """Where the span's bytes begin in the reply."""
        return (span.address - self.span.address) * self.span.width

    def halves(self) -> tuple["Request", "Request"]:
        """Cuts at the widest gap, which is the likeliest cause of a refusal, or else in the middle."""
        pieces = self.pieces
        if len(pieces) == 1:
            pieces = tuple(map(Piece.of, sorted(pieces[0].members)))

        def merit(at: int) -> tuple[int, int]:
            return max(0, pieces[at].span.address - pieces[at - 1].span.stop), -abs(2 * at - len(pieces))

        at = max(range(1, len(pieces)), key=merit)
        return Request.of(pieces[:at]), Request.of(pieces[at:])


class Reply(NamedTuple):
    request: Request
    outcome: bytes | ModbusError
    time: datetime

    def bytes_of(self, span: Span) -> bytes:
        if isinstance(self.outcome, ModbusError):
            # Many points may share the error, and each would lengthen its traceback.
            raise self.outcome.with_traceback(None)
        start = self.request.offset_of(span)
        return self.outcome[start : start + span.size]


class Turns:
    """Finds spans in requests that are sent one after another. A request's turn is its place among them."""

    def __init__(self, profile: ProfileModel, requests: Sequence[Request]) -> None:
        self._profile = profile
        self._turns: defaultdict[Span, list[int]] = defaultdict(list)
        for turn, request in enumerate(requests):
            for span in request.members:
                self._turns[span].append(turn)

    def holding(self, name: str) -> list[int]:
        """All the turns in which a stored point is read, in order."""
        return self._turns[self._profile.storage_of(name).span]

    def chosen_for(self, point: PointModel) -> dict[Span, int]:
        """The turn from which to take each of a point's spans: the same for as many as possible."""
        turns = {span: self._turns[span] for span in self._profile.spans_of(point)}
        best, *others = next(iter(turns.values()))
        if others:
            best = max(best, *others, key=lambda turn: sum(turn in each for each in turns.values()))
        return {span: best if best in each else each[0] for span, each in turns.items()}

    def sources_apart(self, point: PointModel) -> Iterator[tuple[str, int]]:
        """Each source that comes in another reply than a number that it serves, with that number's turn."""
        chosen = self.chosen_for(point)
        for number, source in self._profile.pairs_of(point):
            turn = chosen[number]
            if chosen[self._profile.storage_of(source).span] != turn:
                yield source, turn
