"""The fewest requests for a set of points, and what a device's refusals have taught."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence

from ..._stack.errors import ModbusError
from ..._stack.pdu.function import Table
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel
from .plan_decoding import Decoding
from .reading import Reading
from .requests import Piece, Reply, Request, Turns

_MAX_PLANS = 64

Place = tuple[Table, int]


class Plan:
    """The requests go stage by stage. Where a number and its source lie in different requests, an extra
    stage before or after the main one reads the source again, so that it is seen on both sides."""

    def __init__(
        self,
        profile: ProfileModel,
        points: Sequence[PointModel],
        stages: list[list[Request]],
        apart: set[Span],
    ) -> None:
        self._profile, self._points, self.stages = profile, points, stages
        # The requests that hold only a part of some value. Their order counts, so no older reply will do.
        self.linked = {each.span for stage in stages for each in stage if apart and apart & each.members}
        self._decoding: Decoding | None = None

    def decode(self, replies: list[Reply]) -> tuple[dict[str, Reading], dict[str, ModbusError]]:
        """The requests are the same each time, unless the device has refused one or left it unanswered."""
        requests = [reply.request for reply in replies]
        if not self._decoding or self._decoding.requests != requests:
            self._decoding = Decoding(self._profile, self._points, requests)
        return self._decoding.decode(replies)


class Planner:
    def __init__(self, profile: ProfileModel) -> None:
        self._profile = profile
        # No request holds both a value that starts before a cut and one that starts at or after it.
        self._cuts: set[Place] = set()
        # Values that were refused even alone. They are asked for alone until they are given.
        self._missing: set[Span] = set()
        # The cuts, and the two ends of each missing value, in order.
        self._walls: list[Place] = []
        # By the names of their points, the most recently used last.
        self._plans: dict[tuple[str, ...], Plan] = {}
        self._planned_points = profile.points

    def plan(self, names: tuple[str, ...]) -> Plan:
        """Without names, it is for all points that are readable and not hidden."""
        if self._planned_points is not self._profile.points:
            self._planned_points = self._profile.points
            self._plans.clear()
        try:
            plan = self._plans.pop(names)
        except (KeyError, TypeError):
            plan = None
        self._plans[names] = plan = plan or self._new_plan(self._profile.points_to_read(names))
        if len(self._plans) > _MAX_PLANS:
            del self._plans[next(iter(self._plans))]
        return plan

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

    def _new_plan(self, points: Sequence[PointModel]) -> Plan:
        ends = (end for span in self._missing for end in (span[:2], (span.table, span.stop)))
        self._walls = sorted([*self._cuts, *ends])
        # Read apart, a total's fraction could roll over between its two parts, or an exponent change.
        pieces = (piece for point in points for piece in self._together(self._profile.spans_of(point)))
        main = self._merge(self._join_overlapping(pieces))
        turns, before, after = Turns(self._profile, main), set[Span](), set[Span]()
        apart = set[Span]()
        for point in (each for each in points if each.parts or each.sources):
            if len(set((chosen := turns.chosen_for(point)).values())) > 1:
                apart.update(chosen)
            for source, turn in turns.sources_apart(point):
                if turn < turns.holding(source)[0]:
                    before.add(self._profile.storage_of(source).span)
                elif turn > turns.holding(source)[-1]:
                    after.add(self._profile.storage_of(source).span)
        first, last = (self._merge(map(Piece.of, sorted(spans))) for spans in (before, after))
        return Plan(self._profile, points, [stage for stage in (first, main, last) if stage], apart)

    def _together(self, spans: list[Span]) -> list[Piece]:
        """As few pieces as requests can hold."""
        if len(spans) == 1:
            return [Piece.of(spans[0])]
        requests = self._merge(map(Piece.of, sorted(spans)))
        return [Piece(request.span, frozenset(request.members)) for request in requests]

    def _join_overlapping(self, pieces: Iterable[Piece]) -> list[Piece]:
        joined: list[Piece] = []
        for piece in sorted(pieces, key=lambda each: each.span):
            last, span = joined[-1].span if joined else None, piece.span
            if last and (last == span or (span.address < last.stop and self._may_join(last, span))):
                members = joined[-1].members | piece.members
                joined[-1] = Piece(last._replace(stop=max(last.stop, span.stop)), members)
            else:
                joined.append(piece)
        return joined

    def _merge(self, pieces: Iterable[Piece]) -> list[Request]:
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
