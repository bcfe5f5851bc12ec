"""Sends a plan's requests, and splits those that the device refuses."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from itertools import count

from .._errors import (
    GatewayTargetSilent,
    IllegalDataAddress,
    IllegalDataValue,
    LinkError,
    ModbusError,
    ResponseTimeout,
)
from .._master.unit import Unit
from .._pdu.fields import pack_registers
from .._profiles.layout import Span
from .planner import Planner, Request

# After this many silences in a row, the device is taken to be gone for the rest of the read.
_MAX_SILENCES = 3
# Devices give either for a request that reaches too far.
REFUSALS = (IllegalDataAddress, IllegalDataValue)
_NUMBERED = range(30001, 50000)

Fetched = dict[Span, tuple[bytes | ModbusError, datetime]]


async def read_span(unit: Unit, span: Span) -> bytes:
    read: Callable[[int, int], Awaitable[Sequence[int]]] = getattr(unit, f"read_{span.table}")
    return pack_registers(await read(span.address, span.count), span.width)


class Fetcher:
    """Each address is read once at most, since reading may clear it."""

    def __init__(self, unit: Unit, planner: Planner) -> None:
        self._unit, self._planner = unit, planner
        # Some devices meet a missing address with silence. Such requests go last, and take turns there.
        self._silent: dict[Span, int] = {}
        self._turn = count(1)

    async def fetch(self, plan: list[Request], *, persist: bool) -> Fetched:
        """Raises at the first failure other than a missing address, unless told to `persist`."""
        fetched: Fetched = {}
        silences, hopeless = 0, None
        for request in (
            sorted(plan, key=lambda each: self._silent.get(each.span, 0)) if self._silent else plan
        ):
            error = hopeless or await self._try(request, fetched)
            if not error:
                silences = 0
                continue
            if not persist:
                raise error
            _fail(request, error, fetched)
            if not hopeless and isinstance(error, ResponseTimeout | GatewayTargetSilent):
                self._silent[request.span] = next(self._turn)
                silences += 1
            if silences >= _MAX_SILENCES or isinstance(error, LinkError):
                hopeless = error
        return fetched

    async def _try(self, request: Request, fetched: Fetched) -> ModbusError | None:
        try:
            await self._ask(request, fetched)
        except ModbusError as error:
            return error
        self._silent.pop(request.span, None)
        return None

    async def _ask(self, request: Request, fetched: Fetched) -> int:
        """Splits the request for as long as it is refused. Returns how many of its values are missing."""
        whole, planner = request.span, self._planner
        try:
            data = await read_span(self._unit, whole)
        except REFUSALS as error:
            if request.is_one_value:
                planner.refused_alone(request)
                error.args = error.code, _describe_refusal(whole)
                _fail(request, error, fetched)
                return 1
        else:
            planner.answered(request)
            now = datetime.now(UTC)
            for piece in request.pieces:
                for span in piece.members:
                    start = (span.address - whole.address) * whole.width
                    fetched[span] = data[start : start + span.size], now
            return 0
        first, second = request.halves()
        values = sum(len(piece.members) for piece in request.pieces)
        missing = await self._ask(first, fetched) + await self._ask(second, fetched)
        # A missing value explains the refusal by itself, unless there is a gap to suspect as well.
        if not missing or (first.span.stop < second.span.address and missing < values):
            planner.cut_before(second)
        return missing


def _describe_refusal(span: Span) -> str:
    advice = " (if that is a manual's number, set numbering to 40001)" if span.address in _NUMBERED else ""
    return f"it refuses {span}{advice}"


def _fail(request: Request, error: ModbusError, fetched: Fetched) -> None:
    now = datetime.now(UTC)
    for piece in request.pieces:
        for span in piece.members:
            fetched.setdefault(span, (error, now))
