"""The read requests that a plan is made of, their replies, and an index of the spans in them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from ..._stack.errors import ModbusError
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel


class Piece(NamedTuple):
    """One value, or several that should come in one reply because they overlap or make up one point."""

    # The addresses from the first value to the last.
    span: Span
    # The span of each value.
    members: frozenset[Span]

    @classmethod
    def of(cls, span: Span) -> "Piece":
        return cls(span, frozenset([span]))


class Request(NamedTuple):
    """One read. Its span covers its pieces, which are in the order of their addresses, and any gaps."""

    span: Span
    pieces: tuple[Piece, ...]

    @classmethod
    def of(cls, pieces: Iterable[Piece]) -> "Request":
        pieces = tuple(pieces)
        return cls(pieces[0].span._replace(stop=max(piece.span.stop for piece in pieces)), pieces)

    @property
    def members(self) -> set[Span]:
        """The spans of all the values that the request is for."""
        return {span for piece in self.pieces for span in piece.members}

    @property
    def is_one_value(self) -> bool:
        return len(self.pieces) == 1 and len(self.pieces[0].members) == 1

    def offset_of(self, span: Span) -> int:
        """Where the span's bytes begin in the reply."""
        return (span.address - self.span.address) * self.span.width

    def halves(self) -> tuple["Request", "Request"]:
        """Splits the request at its widest gap, the likeliest cause of a refusal, or else in the middle."""
        pieces = self.pieces
        if len(pieces) == 1:
            pieces = tuple(map(Piece.of, sorted(pieces[0].members)))

        def score(cut: int) -> tuple[int, int]:
            gap = max(0, pieces[cut].span.address - pieces[cut - 1].span.stop)
            imbalance = abs(2 * cut - len(pieces))
            return gap, -imbalance

        best_cut = max(range(1, len(pieces)), key=score)
        return Request.of(pieces[:best_cut]), Request.of(pieces[best_cut:])


class Reply(NamedTuple):
    """The bytes that a request got, or its error, with the time at which they came."""

    request: Request
    outcome: bytes | ModbusError
    time: datetime

    def bytes_of(self, span: Span) -> bytes:
        if isinstance(self.outcome, ModbusError):
            # Many points may share the error, and each would lengthen its traceback.
            raise self.outcome.with_traceback(None)
        start = self.request.offset_of(span)
        return self.outcome[start : start + span.size]


class SeparateSource(NamedTuple):
    """A source that does not come in the same reply as a number that depends on it."""

    name: str
    # The positions of all the requests that read the source, in order.
    positions: list[int]
    # The position of the request that reads the number.
    number_position: int


class RequestIndex:
    """Finds the requests that read a span. A request's *position* is its place in the order of sending."""

    def __init__(self, profile: ProfileModel, requests: Sequence[Request]) -> None:
        self._profile = profile
        self._positions: defaultdict[Span, list[int]] = defaultdict(list)
        for position, request in enumerate(requests):
            for span in request.members:
                self._positions[span].append(position)

    def choose_positions(self, point: PointModel) -> dict[Span, int]:
        """Chooses the request from which to take each span that the point needs.

        Several requests may read the same span. Of those that read the point's own number, the one with the
        most of the point's spans is preferred.
        """
        candidates = {span: self._positions[span] for span in self._profile.spans_of(point)}

        def spans_read_by(position: int) -> int:
            return sum(position in positions for positions in candidates.values())

        number_positions = next(iter(candidates.values()))
        best = number_positions[0]
        if len(number_positions) > 1:
            best = max(number_positions, key=spans_read_by)
        return {span: best if best in positions else positions[0] for span, positions in candidates.items()}

    def separate_sources(self, point: PointModel) -> list[SeparateSource]:
        """The point's sources that could change between their own reply and that of their number."""
        chosen = self.choose_positions(point)
        separate = []
        for number_span, source in self._profile.pairs_of(point):
            source_span = self._profile.storage_of(source).span
            if chosen[source_span] != chosen[number_span]:
                separate.append(SeparateSource(source, self._positions[source_span], chosen[number_span]))
        return separate
