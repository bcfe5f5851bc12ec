"""The fewest requests for a set of points, and what a device's refusals have taught."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from .._pdu.function import Table
from .._profiles.layout import Span
from .._profiles.model import PointModel, ProfileModel

_MAX_PLANS = 32

Place = tuple[Table, int]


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
    def is_one_value(self) -> bool:
        return len(self.pieces) == 1 and len(self.pieces[0].members) == 1

    def halves(self) -> tuple["Request", "Request"]:
        """Cuts at the widest gap, which is the likeliest cause of a refusal, or else in the middle."""
        pieces = self.pieces
        if len(pieces) == 1:
            pieces = tuple(map(Piece.of, sorted(pieces[0].members)))

        def merit(at: int) -> tuple[int, int]:
            return max(0, pieces[at].span.address - pieces[at - 1].span.stop), -abs(2 * at - len(pieces))

        at = max(range(1, len(pieces)), key=merit)
        return Request.of(pieces[:at]), Request.of(pieces[at:])


class Planner:
    def __init__(self, profile: ProfileModel) -> None:
        self._profile = profile
        # No request holds both a value that starts before a cut and one that starts at or after it.
        self._cuts: set[Place] = set()
        # Values that were refused even alone. They are asked for alone until they are given.
        self._missing: set[Span] = set()
        # The cuts, and the two ends of each missing value, in order.
        self._walls: list[Place] = []
        self._plans: dict[tuple[PointModel, ...], list[Request]] = {}

    def plan(self, points: tuple[PointModel, ...]) -> list[Request]:
        if points not in self._plans:
            if len(self._plans) >= _MAX_PLANS:
                self._plans.clear()
            ends = (end for span in self._missing for end in (span[:2], (span.table, span.stop)))
            self._walls = sorted([*self._cuts, *ends])
            self._plans[points] = self._merge(self._pieces(points))
        return self._plans[points]

    def cut_before(self, request: Request) -> None:
        self._cuts.add(request.span[:2])
        self._plans.clear()

    def refused_alone(self, request: Request) -> None:
        if request.span not in self._missing:
            self._missing.add(request.span)
            self._plans.clear()

    def answered(self, request: Request) -> None:
        if request.span in self._missing:
            self._missing.remove(request.span)
            self._plans.clear()

    def _pieces(self, points: Iterable[PointModel]) -> list[Piece]:
        found: list[Piece] = []
        for point in points:
            # Read apart, a total's fraction could roll over between its two parts.
            found += self._join(map(Piece.of, self._spans(point)), reach=1)
            if point.units_from:
                found.append(Piece.of(self._profile.storage_of(point.units_from).span))
        return self._join(found, reach=0)

    def _spans(self, point: PointModel) -> set[Span]:
        spans = {point.storage.span} if point.storage else set()
        return spans.union(*(self._spans(self._profile.points[name]) for name in point.inputs))

    def _join(self, pieces: Iterable[Piece], reach: int) -> list[Piece]:
        """Makes one of the pieces that overlap, or with a `reach` of 1, that touch."""
        joined: list[Piece] = []
        for piece in sorted(pieces, key=lambda each: each.span):
            last, span = joined[-1].span if joined else None, piece.span
            if last and (last == span or (span.address < last.stop + reach and self._may_join(last, span))):
                members = joined[-1].members | piece.members
                joined[-1] = Piece(last._replace(stop=max(last.stop, span.stop)), members)
            else:
                joined.append(piece)
        return joined

    def _merge(self, pieces: list[Piece]) -> list[Request]:
        """Filling each request as far as it goes gives the fewest."""
        groups: list[list[Piece]] = []
        for piece in pieces:
            if groups and self._may_join(groups[-1][0].span, piece.span):
                groups[-1].append(piece)
            else:
                groups.append([piece])
        return [Request.of(group) for group in groups]

    def _may_join(self, first: Span, later: Span) -> bool:
        if first.fixed or later.fixed or first.table != later.table:
            return False
        if self._walls and (
            bisect_right(self._walls, first[:2]) != bisect_right(self._walls, later[:2])
            or not self._missing.isdisjoint((first, later))
        ):
            return False
        island = self._profile.layout.islands.at(first.table, first.address)
        return island is not None and later.stop <= min(island.span.stop, first.address + island.most)
