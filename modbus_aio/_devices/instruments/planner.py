"""Plans the fewest requests that read a set of points, and learns from those that the device refuses."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence

from ..._stack.errors import ModbusError
from ..._stack.pdu.function import Table
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel
from .plan_decoding import Decoding
from .reading import Reading
from .requests import Piece, Reply, Request, RequestIndex

# How many plans an instrument keeps. Each list of names that it is asked to read has a plan of its own.
_MAX_PLANS = 64

# A table, and an address in it.
Place = tuple[Table, int]


class Plan:
    """The requests that read some points, in stages that are sent one after another.

    Most plans have only the main stage. If a number and its source lie in different requests, an extra stage
    before or after the main one reads the source again. The source is then read on both sides of the number,
    which shows whether it changed meanwhile.
    """

    def __init__(
        self,
        profile: ProfileModel,
        points: Sequence[PointModel],
        stages: list[list[Request]],
        split_spans: set[Span],
    ) -> None:
        """`split_spans` are the spans of the points that need more than one request."""
        self._profile = profile
        self._points = points
        self.stages = stages
        # Some points need several requests, and these are the spans of those requests. They must be read
        # afresh and in order, and never from a cache.
        self.linked: set[Span] = set()
        if split_spans:
            self.linked = {each.span for stage in stages for each in stage if split_spans & each.members}
        self._decoding: Decoding | None = None

    def decode(self, replies: list[Reply]) -> tuple[dict[str, Reading], dict[str, ModbusError]]:
        """Returns all the readings, and the errors among them other than NotAvailable."""
        requests = [reply.request for reply in replies]
        # The requests are the same each time, unless the device has refused one or left it unanswered.
        if not self._decoding or self._decoding.requests != requests:
            self._decoding = Decoding(self._profile, self._points, requests)
        return self._decoding.decode(replies)


class Planner:
    """Makes and caches the plans for one device. The fetcher tells it which requests the device refuses."""

    def __init__(self, profile: ProfileModel) -> None:
        self._profile = profile
        # The places at which a refused request had to be split. No request has both a value that starts
        # before a cut and one that starts at or after it.
        self._cuts: set[Place] = set()
        # The values that were refused even alone. Each gets a request of its own until it is answered.
        self._missing: set[Span] = set()
        # The places that no request may cross, in order: the cuts, and both ends of each missing value.
        self._boundaries: list[Place] = []
        # The cached plans by the names of their points. The most recently used is last.
        self._plans: dict[tuple[str, ...], Plan] = {}
        # The points that the cached plans were made for. A program may assign others to the profile.
        self._planned_points = profile.points

    def plan(self, names: tuple[str, ...]) -> Plan:
        """The plan for the named points or, without names, for all that are readable and not hidden."""
        if self._planned_points is not self._profile.points:
            self._planned_points = self._profile.points
            self._plans.clear()
        try:
            plan = self._plans.pop(names)
        except (KeyError, TypeError):
            # A TypeError means that a name is unhashable. `points_to_read` has a better message for that.
            plan = None
        if plan is None:
            plan = self._new_plan(self._profile.points_to_read(names))
        self._plans[names] = plan
        if len(self._plans) > _MAX_PLANS:
            least_recently_used = next(iter(self._plans))
            del self._plans[least_recently_used]
        return plan

    def cut_before(self, request: Request) -> None:
        """Keeps later plans from joining this request to the addresses before it."""
        self._cuts.add(_start_of(request.span))
        self._plans.clear()

    def refused_alone(self, request: Request) -> None:
        """Notes that the device has refused a request for a single value."""
        if request.span not in self._missing:
            self._missing.add(request.span)
            self._plans.clear()

    def answered(self, request: Request) -> None:
        """Notes that the device has answered a request, so that its value is no longer missing."""
        if request.span in self._missing:
            self._missing.remove(request.span)
            self._plans.clear()

    def _new_plan(self, points: Sequence[PointModel]) -> Plan:
        boundaries = list(self._cuts)
        for span in self._missing:
            boundaries += [_start_of(span), (span.table, span.stop)]
        self._boundaries = sorted(boundaries)

        pieces = [piece for point in points for piece in self._pieces_of(point)]
        main_stage = self._pack_into_requests(self._join_overlapping(pieces))

        index = RequestIndex(self._profile, main_stage)
        split_spans: set[Span] = set()
        read_before: set[Span] = set()
        read_after: set[Span] = set()
        for point in points:
            if not point.parts and not point.sources:
                continue
            position_of = index.choose_positions(point)
            if len(set(position_of.values())) > 1:
                split_spans.update(position_of)
            for source in index.separate_sources(point):
                span = self._profile.storage_of(source.name).span
                if source.number_position < source.positions[0]:
                    read_before.add(span)
                elif source.number_position > source.positions[-1]:
                    read_after.add(span)

        stages = [self._requests_for(read_before), main_stage, self._requests_for(read_after)]
        return Plan(self._profile, points, [stage for stage in stages if stage], split_spans)

    def _pieces_of(self, point: PointModel) -> list[Piece]:
        """Groups the spans that a point needs into as few pieces as will fit into requests.

        A point's registers should come in one reply. They could change between two requests, as when a total
        goes from 9.99 to 10.00.
        """
        spans = self._profile.spans_of(point)
        if len(spans) == 1:
            return [Piece.of(spans[0])]
        return [Piece(request.span, frozenset(request.members)) for request in self._requests_for(spans)]

    def _join_overlapping(self, pieces: Iterable[Piece]) -> list[Piece]:
        """Sorts the pieces, and joins those that share addresses as far as one request can read them."""
        joined: list[Piece] = []
        for piece in sorted(pieces, key=lambda each: each.span):
            if joined and self._is_joinable_overlap(joined[-1].span, piece.span):
                previous = joined[-1]
                span = previous.span._replace(stop=max(previous.span.stop, piece.span.stop))
                joined[-1] = Piece(span, previous.members | piece.members)
            else:
                joined.append(piece)
        return joined

    def _is_joinable_overlap(self, first: Span, later: Span) -> bool:
        if first == later:
            # The same span is read only once, even if it could share a request with no other.
            return True
        return later.address < first.stop and self._may_share_request(first, later)

    def _requests_for(self, spans: Iterable[Span]) -> list[Request]:
        return self._pack_into_requests(map(Piece.of, sorted(spans)))

    def _pack_into_requests(self, pieces: Iterable[Piece]) -> list[Request]:
        """Fills each request with as many of the sorted pieces as fit, which gives the fewest requests."""
        groups: list[list[Piece]] = []
        for piece in pieces:
            if groups and self._may_share_request(groups[-1][0].span, piece.span):
                groups[-1].append(piece)
            else:
                groups.append([piece])
        return [Request.of(group) for group in groups]

    def _may_share_request(self, first: Span, later: Span) -> bool:
        """Whether a request that begins with `first` may also read `later`."""
        if first.fixed or later.fixed or first.table != later.table:
            return False
        if self._boundaries and self._are_separated_by_refusal(first, later):
            return False
        # An island is a run of addresses that the profile allows to be read together.
        island = self._profile.layout.islands.at(first.table, first.address)
        if island is None:
            return False
        return later.stop <= min(island.span.stop, first.address + island.most)

    def _are_separated_by_refusal(self, first: Span, later: Span) -> bool:
        if first in self._missing or later in self._missing:
            return True
        boundaries_before_first = bisect_right(self._boundaries, _start_of(first))
        boundaries_before_later = bisect_right(self._boundaries, _start_of(later))
        return boundaries_before_first != boundaries_before_later


def _start_of(span: Span) -> Place:
    return span.table, span.address
