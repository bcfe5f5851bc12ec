"""What a master's write means to a profile's points, and whether the profile allows it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

from ..._stack.errors import IllegalDataAddress, IllegalDataValue, InvalidResponse, NotAvailable
from ..._stack.pdu.function import Table
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel, Storage
from .point_decoder import Decoder

ALL_BITS = -1


class PointMap:
    """Which bits of which addresses each point has. Fixed blocks, which no write reaches, are left out."""

    def __init__(self, profile: ProfileModel, load: Callable[[Span], bytes]) -> None:
        self.profile, self.load = profile, load
        self.bits: dict[PointModel, dict[int, int]] = {}
        self._points: defaultdict[tuple[str, int], list[PointModel]] = defaultdict(list)
        for point in profile.points.values():
            if point.storage and not point.storage.span.fixed:
                self.bits[point] = _bits_of(point.storage)
                for address in range(point.storage.span.address, point.storage.span.stop):
                    self._points[point.storage.span.table, address].append(point)

    def at(self, table: str, address: int) -> Sequence[PointModel]:
        return self._points.get((table, address), ())

    def has(self, table: str, address: int) -> bool:
        """Whether the profile has the address: in a point, or in a gap that may be read."""
        return (table, address) in self._points or self.profile.layout.is_readable(
            cast(Table, table), address
        )

    def bits_at(self, address: int, points: Iterable[PointModel]) -> int:
        bits = 0
        for point in points:
            bits |= self.bits[point].get(address, 0)
        return bits


class PointWrite:
    """One write, whether it is yet to be stored or has been. It sets only the `bits` of each address.

    The checks raise the exception with which a device would answer.
    """

    def __init__(
        self, points: PointMap, table: str, address: int, values: Sequence[int], bits: int = ALL_BITS
    ) -> None:
        self._map, self._table = points, table
        self._written = dict(enumerate(values, address))
        self._decoder = Decoder(points.profile, self._as_written)
        self._points = list(
            dict.fromkeys(
                point
                for at in self._written
                for point in points.at(table, at)
                if point.writable and points.bits[point].get(at, 0) & bits
            )
        )

    def check_mapped(self, *, allow_foreign: bool = False) -> None:
        """Each address must have a point, or else be `foreign`: one that a program has added to the table."""
        for address in self._written:
            is_foreign = not self._map.has(self._table, address)
            if not (self._map.at(self._table, address) or (allow_foreign and is_foreign)):
                raise IllegalDataAddress(f"{self._table} {address} is not writable")

    def check_allowed(self) -> None:
        """Passes over the addresses that have no point."""
        for address in self._written:
            self._check_writable(address)
        for point in self._points:
            self._check_limits(point)

    def check_whole(self) -> None:
        """A part of a value passes if it is all of another point."""
        whole = {point for point in self._points if self._map.bits[point].keys() <= self._written.keys()}
        for point in self._points:
            for address, bits in self._map.bits[point].items():
                if address in self._written and bits & ~self._map.bits_at(address, whole):
                    raise IllegalDataAddress(f"the write covers only a part of {point.name}")

    def values(self) -> dict[str, Any]:
        """Of the writable points that it reaches, changed or not. None stands for a point's invalid code."""
        values = {}
        for point in self._points:
            try:
                values[point.name] = None if self._is_withheld(point) else self._decoder.value(point)
            except (NotAvailable, InvalidResponse) as error:
                if not self._only_repeats(point):
                    raise IllegalDataValue(str(error)) from None
        return values

    def _check_writable(self, address: int) -> None:
        """Read-only bits must stay as they are, where they share a register with writable ones."""
        points = self._map.at(self._table, address)
        writable = [point for point in points if point.writable]
        free = self._map.bits_at(address, writable)
        for point in points:
            guarded = self._map.bits[point].get(address, 0) & ~free
            if not writable or (guarded and guarded & self._changes_at(address, point)):
                raise IllegalDataAddress(
                    f"{self._table} {address} is not writable: {point.name} is read-only"
                )

    def _check_limits(self, point: PointModel) -> None:
        codec = self._map.profile.storage_of(point.name).codec
        if not codec.limits or self._only_repeats(point):
            return
        try:
            if point.exponent_from:
                codec = codec.times_ten_to(self._decoder.power_of_ten(point.exponent_from))
            codec.check_stored_limits(self._decoder.raw(point.name))
        except (NotAvailable, InvalidResponse, ValueError) as error:
            raise IllegalDataValue(f"{point.name}: {error}") from None

    def _only_repeats(self, point: PointModel) -> bool:
        """Whether it is some bits that stay as they are, which a write to their neighbour has to repeat."""
        return not self._map.profile.storage_of(point.name).fills_span and not any(
            bits & self._changes_at(address, point)
            for address, bits in self._map.bits[point].items()
            if address in self._written
        )

    def _is_withheld(self, point: PointModel) -> bool:
        with suppress(NotAvailable):
            self._decoder.raw(point.name)
            return False
        return True

    def _changes_at(self, address: int, point: PointModel) -> int:
        span = self._map.profile.storage_of(point.name).span
        return by_address(span, self._map.load(span))[address] ^ self._written[address]

    def _as_written(self, span: Span) -> bytes:
        stored = self._map.load(span)
        if span.table != self._table or span.fixed:
            return stored
        values = (self._written.get(at, old) for at, old in by_address(span, stored).items())
        return b"".join(value.to_bytes(span.width) for value in values)


def by_address(span: Span, data: bytes) -> Mapping[int, int]:
    starts = enumerate(range(0, span.size, span.width), span.address)
    return {address: int.from_bytes(data[start : start + span.width]) for address, start in starts}


def _bits_of(storage: Storage) -> dict[int, int]:
    others = storage.over(b"\xff" * storage.span.size, bytes(storage.codec.type.size))
    own = by_address(storage.span, bytes(byte ^ 0xFF for byte in others))
    return {address: bits for address, bits in own.items() if bits}
