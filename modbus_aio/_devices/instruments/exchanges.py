"""The named values in an exchange that others have had."""

from collections.abc import Iterable, Sequence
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
    asked = _catalogue(model.layout).understand(request)
    if not asked:
        return {}
    table, reads, writes = asked.reach()
    items, addresses = (values_written(asked), writes) if reply is None else (_read(asked, reply), reads)
    if not (table and items):
        return {}
    span = Span(table, addresses.start, addresses.stop, model.layout.width_of(table, addresses.start))
    if reply is not None and (block := span._replace(fixed=True)) in model.layout.blocks:
        span = block
    points = (each for each in model.points.values() if (each.writable if reply is None else each.readable))
    return _Held(model, span, pack_registers(items, span.width)).readings(points, written=reply is None)


@lru_cache(maxsize=256)
def _catalogue(layout: Layout) -> Catalogue:
    return Catalogue.including().with_width(layout.width_of)


def _read(request: Request[Any], reply: bytes) -> Sequence[int]:
    try:
        return parse_reply(request, reply) if reply and isinstance(request, Read) else ()
    except ModbusError:
        return ()


class _Elsewhere(Exception):
    """The exchange does not hold these bytes."""


class _Held:
    def __init__(self, profile: ProfileModel, span: Span, data: bytes) -> None:
        self._span, self._data = span, data
        self._decoder, self._time = Decoder(profile, self._bytes_of), datetime.now(UTC)

    def readings(self, points: Iterable[PointModel], *, written: bool) -> dict[str, Reading]:
        # A clamp is for what is read. A write shows what it sets.
        value_of = self._decoder.unclamped if written else self._decoder.value
        readings = {}
        for point in (each for each in points if not each.hidden):
            try:
                readings[point.name] = Reading(value_of(point), self._units(point), self._time)
            except _Elsewhere:
                continue
            except ModbusError as error:
                readings[point.name] = Reading(None, point.units, self._time, error.with_traceback(None))
            if is_flag(point):
                mark_as_flag(readings[point.name])
        return readings

    def _units(self, point: PointModel) -> str:
        try:
            return self._decoder.units(point)
        except _Elsewhere:
            return ""

    def _bytes_of(self, span: Span) -> bytes:
        held = self._span
        is_alike = (span.table, span.width, span.fixed) == (held.table, held.width, held.fixed)
        if not (is_alike and held.address <= span.address and span.stop <= held.stop):
            raise _Elsewhere
        if span.fixed and span != held:
            raise _Elsewhere
        start = (span.address - held.address) * held.width
        return self._data[start : start + span.size]
