"""Sends a plan's requests, and splits those that the device refuses."""

from collections.abc import Iterator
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

# After this many silences in a row, the device is taken to be gone for the rest of the read.
_MAX_SILENCES = 3
# Devices give either for a request that reaches too far.
REFUSALS = (IllegalDataAddress, IllegalDataValue)
_READ_FUNCTIONS = {"coils": 1, "discrete_inputs": 2, "holding_registers": 3, "input_registers": 4}


async def read_span(unit: Unit, span: Span) -> tuple[bytes, datetime]:
    """The bytes, and when they came."""
    values, age = await unit._read_with_age(span.table, span.address, span.count)
    now = datetime.now(UTC)
    return pack_registers(values, span.width), now - timedelta(seconds=age) if age else now


class Fetcher:
    """It repeats no request that was answered, since reading an address may clear it."""

    def __init__(self, unit: Unit, planner: Planner) -> None:
        self._unit, self._fresh_unit, self._planner = unit, unit._fresh(), planner
        # Some devices meet a missing address with silence. Such requests go last, and take turns there.
        self._silent: dict[Span, int] = {}
        self._turn = count(1)

    async def fetch(self, plan: Plan, *, persist: bool) -> list[Reply]:
        """Raises at the first failure other than a missing address, unless told to `persist`."""
        replies: list[Reply] = []
        silences, hopeless = 0, None
        for request in self._in_order(plan):
            if hopeless:
                replies.append(self._failure(request, hopeless))
                continue
            parts: list[Reply] = []
            unit = self._fresh_unit if request.span in plan.linked else self._unit
            try:
                await self._ask(unit, request, parts)
            except ModbusError as error:
                if not persist:
                    raise
                parts.append(self._failure(_rest_of(request, parts), error))
                if isinstance(error, ResponseTimeout | GatewayTargetSilent):
                    self._silent[request.span] = next(self._turn)
                    silences += 1
                if silences >= _MAX_SILENCES or isinstance(error, LinkError):
                    hopeless = error
            else:
                self._silent.pop(request.span, None)
                silences = 0
            replies += parts
        return replies

    def _in_order(self, plan: Plan) -> Iterator[Request]:
        for stage in plan.stages:
            yield from (
                sorted(stage, key=lambda each: self._silent.get(each.span, 0)) if self._silent else stage
            )

    def _failure(self, request: Request, cause: ModbusError) -> Reply:
        """One cause may fail many requests, and the error of each names its own function."""
        error = own_copy(cause)
        error.unit, error.function = self._unit.id, _READ_FUNCTIONS[request.span.table]
        return Reply(request, error, datetime.now(UTC))

    async def _ask(self, unit: Unit, request: Request, replies: list[Reply]) -> int:
        """Splits the request for as long as it is refused. Returns how many of its values are missing."""
        planner = self._planner
        try:
            data, time = await read_span(unit, request.span)
        except REFUSALS as refusal:
            if request.is_one_value:
                planner.refused_alone(request)
                replies.append(Reply(request, _refusal_of(request.span, refusal, unit), datetime.now(UTC)))
                return 1
        except IllegalFunction as refusal:
            raise _refusal_of(request.span, refusal, unit) from None
        else:
            planner.answered(request)
            replies.append(Reply(request, data, time))
            return 0
        first, second = request.halves()
        values = sum(len(piece.members) for piece in request.pieces)
        # The cut may part a number from its source.
        missing = sum([await self._ask(self._fresh_unit, half, replies) for half in (first, second)])
        # A missing value explains the refusal by itself, unless there is a gap to suspect as well.
        if not missing or (first.span.stop < second.span.address and missing < values):
            planner.cut_before(second)
        return missing


def advice_for_a_profile(refusal: ExceptionResponse, unit: Unit) -> str:
    """A unit's only note is its advice on a manual's number. With a profile, the remedy is a setting.

    A unit that has given values, as one with SunSpec does at 40000, has shown that the numbering is right.
    """
    if not refusal.args[1] or (counters := unit.counters).replies > counters.exceptions:
        return ""
    return compose(ManualNumbersInProfile())


def _refusal_of(span: Span, refusal: ExceptionResponse, unit: Unit) -> ModbusError:
    error = own_copy(refusal)
    if advice := advice_for_a_profile(refusal, unit):
        error.args = refusal.code, compose(f"it refuses {span} (", advice, ")")
    else:
        error.args = refusal.code, f"it refuses {span}" if isinstance(refusal, REFUSALS) else ""
    return error


def _rest_of(request: Request, parts: list[Reply]) -> Request:
    """What is left of a request that was being split."""
    rest = request.members.difference(*(part.request.members for part in parts))
    return Request.of(map(Piece.of, sorted(rest))) if parts and rest else request
