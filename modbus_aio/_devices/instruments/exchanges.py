"""`decode_exchange`, which finds the named values in a request and reply that were only overheard."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from ..._stack.errors import ModbusError
from ..._stack.pdu.catalogue import Catalogue, values_written
from ..._stack.pdu.fields import pack_registers
from ..._stack.pdu.reads import Read
from ..._stack.pdu.request import Request, parse_reply
from ..profiles.layout import Layout, Span
from ..profiles.model import PointModel, ProfileModel
from ..profiles.profile import Profile, model_of
from .point_decoder import Decoder
from .reading import Reading, is_flag, mark_as_flag


def decode_exchange(profile: Profile, request: bytes, reply: bytes | None = None) -> dict[str, Reading]:
    """The points that a request writes or, given its reply, those that it reads. Both are PDUs.

    A point is left out if it is hidden, or unless the exchange holds all of it, with any other point that
    gives its sign, decimals or exponent. Units that the device reports elsewhere are left empty. An
    exception, a malformed PDU and a function that carries no whole values give no points.
    """
    model = model_of(profile)
    parsed = _catalogue(model.layout).understand(request)
    if not parsed:
        return {}
    if reply is None:
        return _points_written(model, parsed)
    return _points_read(model, parsed, reply)


@lru_cache(maxsize=256)
def _catalogue(layout: Layout) -> Catalogue:
    """The standard functions, for registers of the widths that the layout gives."""
    return Catalogue.including().with_width(layout.width_of)


def _points_written(profile: ProfileModel, request: Request[Any]) -> dict[str, Reading]:
    table, _, addresses = request.reach()
    values = values_written(request)
    if not table or not values:
        return {}
    span = Span(table, addresses.start, addresses.stop, profile.layout.width_of(table, addresses.start))
    exchange = _Exchange(profile, span, values)
    writable = [point for point in profile.points.values() if point.writable]
    # A clamp applies only to what is read. A write shows the value that it really sets.
    return exchange.readings(writable, exchange.decoder.unclamped)


def _points_read(profile: ProfileModel, request: Request[Any], reply: bytes) -> dict[str, Reading]:
    table, addresses, _ = request.reach()
    values = _values_read(request, reply)
    if not table or not values:
        return {}
    span = Span(table, addresses.start, addresses.stop, profile.layout.width_of(table, addresses.start))
    as_fixed_block = span._replace(fixed=True)
    if as_fixed_block in profile.layout.blocks:
        span = as_fixed_block
    exchange = _Exchange(profile, span, values)
    readable = [point for point in profile.points.values() if point.readable]
    return exchange.readings(readable, exchange.decoder.value)


def _values_read(request: Request[Any], reply: bytes) -> Sequence[int]:
    """The bits or registers in the reply to a read. Any other reply has none."""
    if not reply or not isinstance(request, Read):
        return ()
    try:
        values: Sequence[int] = parse_reply(request, reply)
    except ModbusError:
        return ()
    return values


class _NotInExchange(Exception):
    """A point needs bytes that the exchange does not contain."""


class _Exchange:
    """The bits or registers that one exchange carried, and the span that they belong to."""

    def __init__(self, profile: ProfileModel, span: Span, values: Sequence[int]) -> None:
        self._span = span
        self._data = pack_registers(values, span.width)
        self._time = datetime.now(UTC)
        self.decoder = Decoder(profile, self._bytes_of)

    def readings(
        self, points: Iterable[PointModel], value_of: Callable[[PointModel], Any]
    ) -> dict[str, Reading]:
        """The readings of those of the points that the exchange contains, and that are not hidden."""
        readings = {}
        for point in points:
            if point.hidden:
                continue
            try:
                readings[point.name] = Reading(value_of(point), self._units(point), self._time)
            except _NotInExchange:
                continue
            except ModbusError as error:
                readings[point.name] = Reading(None, point.units, self._time, error.with_traceback(None))
            if is_flag(point):
                mark_as_flag(readings[point.name])
        return readings

    def _units(self, point: PointModel) -> str:
        try:
            return self.decoder.units(point)
        except _NotInExchange:
            return ""

    def _bytes_of(self, span: Span) -> bytes:
        if not self._contains(span):
            raise _NotInExchange
        start = (span.address - self._span.address) * span.width
        return self._data[start : start + span.size]

    def _contains(self, span: Span) -> bool:
        own = self._span
        if span.fixed or own.fixed:
            # A fixed block has nothing in common with other spans, even at the same addresses.
            return span == own
        if span.table != own.table or span.width != own.width:
            return False
        return own.address <= span.address and span.stop <= own.stop
