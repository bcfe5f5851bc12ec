"""Sends a plan's requests, and splits those that the device refuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count

from ..._stack.errors import (
    ExceptionResponse,
    GatewayTargetSilent,
    IllegalDataAddress,
    IllegalDataValue,
    IllegalFunction,
    LinkError,
    ModbusError,
    ResponseTimeout,
    own_copy,
)
from ..._stack.hints import ManualNumbersInProfile, compose
from ..._stack.master.unit import Unit
from ..._stack.pdu.fields import pack_registers
from ..profiles.layout import Span
from .planner import Plan, Planner
from .requests import Piece, Reply, Request

# A partial read gives up after this many unanswered requests in a row. One is not enough, because some
# devices meet a missing address with silence and answer for other addresses.
_MAX_UNANSWERED = 3
# A device may give either of these exceptions for a request that covers an address which it lacks.
REFUSALS = (IllegalDataAddress, IllegalDataValue)
_READ_FUNCTIONS = {"coils": 1, "discrete_inputs": 2, "holding_registers": 3, "input_registers": 4}


async def read_span(unit: Unit, span: Span) -> tuple[bytes, datetime]:
    """Reads one span. Returns its bytes, and the time at which they came."""
    values, age = await unit._read_with_age(span.table, span.address, span.count)
    time = datetime.now(UTC)
    if age:
        time -= timedelta(seconds=age)
    return pack_registers(values, span.width), time


class Fetcher:
    """Sends the requests of one instrument, and decides when a partial read gives up on the rest.

    It repeats no request that was answered, because some devices clear a register when it is read.
    """

    def __init__(self, unit: Unit, planner: Planner) -> None:
        self._unit = unit
        # The handle for requests that must not be answered with an older reply, whatever `max_age` says.
        self._fresh_unit = unit._fresh()
        self._planner = planner
        # The requests that went unanswered last time, each with a number that is higher the later that was.
        # They are sent last and in that order, so that they cannot keep the others from being read.
        self._unanswered: dict[Span, int] = {}
        self._numbers = count(1)
        self._gives_up_early = False

    @contextmanager
    def giving_up_early(self) -> Iterator[None]:
        """Within this block, a partial read also gives up if its first request gets no reply at all."""
        self._gives_up_early = True
        try:
            yield
        finally:
            self._gives_up_early = False

    async def fetch(self, plan: Plan, *, persist: bool) -> list[Reply]:
        """Raises at the first failure other than a missing address, unless told to `persist`."""
        replies: list[Reply] = []
        unanswered_in_a_row = 0
        # Once the read has given up, this is the error that the remaining requests get without being sent.
        final_error: ModbusError | None = None
        for request in self._in_order(plan):
            if final_error:
                replies.append(self._failure(request, final_error))
                continue
            parts: list[Reply] = []
            unit = self._fresh_unit if request.span in plan.linked else self._unit
            try:
                await self._ask(unit, request, parts)
            except ModbusError as error:
                if not persist:
                    raise
                is_first = not replies and not parts
                parts.append(self._failure(_rest_of(request, parts), error))
                if isinstance(error, ResponseTimeout | GatewayTargetSilent):
                    self._unanswered[request.span] = next(self._numbers)
                    unanswered_in_a_row += 1
                if unanswered_in_a_row >= _MAX_UNANSWERED or isinstance(error, LinkError):
                    final_error = error
                if is_first and self._is_reason_to_give_up_early(error):
                    final_error = error
            else:
                self._unanswered.pop(request.span, None)
                unanswered_in_a_row = 0
            replies += parts
        return replies

    def _is_reason_to_give_up_early(self, error: ModbusError) -> bool:
        if not self._gives_up_early or not isinstance(error, ResponseTimeout):
            return False
        # The request may have failed unsent, or the unit may have answered another task meanwhile.
        return self._unit._status().has_missed_whole_call

    def _in_order(self, plan: Plan) -> Iterator[Request]:
        for stage in plan.stages:
            if self._unanswered:
                yield from sorted(stage, key=lambda each: self._unanswered.get(each.span, 0))
            else:
                yield from stage

    def _failure(self, request: Request, cause: ModbusError) -> Reply:
        """One cause may fail many requests, so each gets a copy of the error that names its own function."""
        error = own_copy(cause)
        error.unit = self._unit.id
        error.function = _READ_FUNCTIONS[request.span.table]
        return Reply(request, error, datetime.now(UTC))

    async def _ask(self, unit: Unit, request: Request, replies: list[Reply]) -> int:
        """Sends a request, or its halves if the device refuses it, and adds the outcomes to `replies`.

        Returns how many of the request's values the device lacks.
        """
        try:
            data, time = await read_span(unit, request.span)
        except REFUSALS as refusal:
            if request.is_one_value:
                self._planner.refused_alone(request)
                replies.append(Reply(request, _refusal_of(request.span, refusal, unit), datetime.now(UTC)))
                return 1
        except IllegalFunction as refusal:
            raise _refusal_of(request.span, refusal, unit) from None
        else:
            self._planner.answered(request)
            replies.append(Reply(request, data, time))
            return 0
        return await self._ask_in_halves(request, replies)

    async def _ask_in_halves(self, request: Request, replies: list[Reply]) -> int:
        """As `_ask`, for a request that the device has just refused."""
        first, second = request.halves()
        # The cut may part a number from its exponent, so neither half may come from an older reply.
        missing = await self._ask(self._fresh_unit, first, replies)
        missing += await self._ask(self._fresh_unit, second, replies)
        # If both halves were read in full, joining them caused the refusal, so the planner cuts there. If
        # only some values are missing, that may be the whole cause, and it cuts only where there is a gap.
        has_gap = first.span.stop < second.span.address
        has_some_values = missing < sum(len(piece.members) for piece in request.pieces)
        if not missing or (has_gap and has_some_values):
            self._planner.cut_before(second)
        return missing


def advice_for_a_profile(refusal: ExceptionResponse, unit: Unit) -> str:
    """Advice on the profile's numbering, if the refused address looks like a manual's number.

    A refusal has a note only in that case. But a unit that has given values, as one with SunSpec does at
    40000, has shown that the numbering is right.
    """
    note = refusal.args[1]
    if not note or unit._status().has_given_values:
        return ""
    return compose(ManualNumbersInProfile())


def _refusal_of(span: Span, refusal: ExceptionResponse, unit: Unit) -> ModbusError:
    error = own_copy(refusal)
    if advice := advice_for_a_profile(refusal, unit):
        note = compose(f"it refuses {span} (", advice, ")")
    elif isinstance(refusal, REFUSALS):
        note = f"it refuses {span}"
    else:
        # Any other exception is not about the span.
        note = ""
    error.args = (refusal.code, note)
    return error


def _rest_of(request: Request, parts: list[Reply]) -> Request:
    """The part of a request that has no reply among `parts`, the replies to the halves read so far."""
    rest = request.members.difference(*(part.request.members for part in parts))
    if parts and rest:
        return Request.of(map(Piece.of, sorted(rest)))
    return request
