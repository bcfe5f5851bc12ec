"""What a master's write means to a profile's points, and whether the profile allows it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

from ..._stack.errors import IllegalDataAddress, IllegalDataValue, InvalidResponse, NotAvailable
from ..._stack.pdu.function import Table
from ..profiles.layout import Span
from ..profiles.model import PointModel, ProfileModel, Storage
from .point_decoder import Decoder

# The mask that has every bit set, for a register of any width.
ALL_BITS = ~0


class PointMap:
    """Knows which bits of which addresses each point has. It omits fixed blocks, which no write reaches."""

    def __init__(self, profile: ProfileModel, load: Callable[[Span], bytes]) -> None:
        self.profile = profile
        self.load = load
        # For each point, the mask of its bits at each of its addresses.
        self.bits: dict[PointModel, dict[int, int]] = {}
        self._points: defaultdict[tuple[str, int], list[PointModel]] = defaultdict(list)
        for point in profile.points.values():
            if point.storage and not point.storage.span.fixed:
                self.bits[point] = _bits_of(point.storage)
                for address in range(point.storage.span.address, point.storage.span.stop):
                    self._points[point.storage.span.table, address].append(point)

    def at(self, table: str, address: int) -> Sequence[PointModel]:
        """The points that lie at an address."""
        return self._points.get((table, address), ())

    def has(self, table: str, address: int) -> bool:
        """Whether the profile has the address: in a point, or in a gap that may be read."""
        if (table, address) in self._points:
            return True
        return self.profile.layout.is_readable(cast(Table, table), address)

    def bits_at(self, address: int, points: Iterable[PointModel]) -> int:
        """The mask of the bits that any of these points has at the address."""
        bits = 0
        for point in points:
            bits |= self.bits[point].get(address, 0)
        return bits


class PointWrite:
    """A master's write as the profile's points see it. It can be used before or after the write is stored.

    `bits` is the mask of the bits that the write sets at each address. The checks raise the exception with
    which a device would answer.
    """

    def __init__(
        self, point_map: PointMap, table: str, address: int, values: Sequence[int], bits: int = ALL_BITS
    ) -> None:
        self._map = point_map
        self._table = table
        # The new value at each address.
        self._written = dict(enumerate(values, address))
        self._decoder = Decoder(point_map.profile, self._bytes_after_write)
        reached = (
            point
            for at in self._written
            for point in point_map.at(table, at)
            if point.writable and point_map.bits[point].get(at, 0) & bits
        )
        # The writable points that the write reaches, each listed once.
        self._points = list(dict.fromkeys(reached))

    def check_mapped(self) -> None:
        """Checks that each address has a point."""
        for address in self._written:
            self._check_has_point(address)

    def check_no_gaps(self) -> None:
        """Like `check_mapped`, but allows addresses outside the profile, which a program may have added."""
        for address in self._written:
            if self._map.has(self._table, address):
                self._check_has_point(address)

    def check_allowed(self) -> None:
        """Checks the access and the limits of the points. It ignores addresses that have no point."""
        for address in self._written:
            self._check_writable(address)
        for point in self._points:
            self._check_limits(point)

    def check_whole(self) -> None:
        """Checks that no point is written only in part, unless that part is the whole of other points."""
        whole = {point for point in self._points if self._map.bits[point].keys() <= self._written.keys()}
        for point in self._points:
            for address, bits in self._map.bits[point].items():
                if address in self._written and bits & ~self._map.bits_at(address, whole):
                    raise IllegalDataAddress(f"the write covers only a part of {point.name}")

    def values(self) -> dict[str, Any]:
        """The new value of each writable point that the write reaches. None stands for an invalid code."""
        values = {}
        for point in self._points:
            try:
                values[point.name] = None if self._has_invalid_code(point) else self._decoder.value(point)
            except (NotAvailable, InvalidResponse) as error:
                if not self._is_unchanged_neighbour(point):
                    raise IllegalDataValue(str(error)) from None
        return values

    def _check_has_point(self, address: int) -> None:
        if not self._map.at(self._table, address):
            raise IllegalDataAddress(f"{self._table} {address} is not writable")

    def _check_writable(self, address: int) -> None:
        """Checks that some point at the address is writable, and that any read-only bits stay as they are."""
        points = self._map.at(self._table, address)
        writable = [point for point in points if point.writable]
        writable_bits = self._map.bits_at(address, writable)
        for point in points:
            read_only_bits = self._map.bits[point].get(address, 0) & ~writable_bits
            if not writable or self._changes_any(read_only_bits, address, point):
                raise IllegalDataAddress(
                    f"{self._table} {address} is not writable: {point.name} is read-only"
                )

    def _check_limits(self, point: PointModel) -> None:
        codec = self._map.profile.storage_of(point.name).codec
        if not codec.limits or self._is_unchanged_neighbour(point):
            return
        try:
            if point.exponent_from:
                codec = codec.times_ten_to(self._decoder.power_of_ten(point.exponent_from))
            codec.check_stored_limits(self._decoder.raw(point.name))
        except (NotAvailable, InvalidResponse, ValueError) as error:
            raise IllegalDataValue(f"{point.name}: {error}") from None

    def _is_unchanged_neighbour(self, point: PointModel) -> bool:
        """Whether the point has only a part of its registers, and the write leaves that part as it is.

        A master that writes one point of a register has to send the others' bits too. It is not to blame
        if those are out of range.
        """
        if self._map.profile.storage_of(point.name).fills_span:
            return False
        return not any(
            self._changes_any(bits, address, point)
            for address, bits in self._map.bits[point].items()
            if address in self._written
        )

    def _has_invalid_code(self, point: PointModel) -> bool:
        try:
            self._decoder.raw(point.name)
        except NotAvailable:
            return True
        return False

    def _changes_any(self, bits: int, address: int, point: PointModel) -> bool:
        """Whether the write changes any of these bits at one of the point's addresses."""
        if not bits:
            return False
        span = self._map.profile.storage_of(point.name).span
        stored = by_address(span, self._map.load(span))[address]
        return bool(bits & (stored ^ self._written[address]))

    def _bytes_after_write(self, span: Span) -> bytes:
        stored = self._map.load(span)
        if span.table != self._table or span.fixed:
            return stored
        values = (self._written.get(at, old) for at, old in by_address(span, stored).items())
        return b"".join(value.to_bytes(span.width) for value in values)


def by_address(span: Span, data: bytes) -> Mapping[int, int]:
    """Splits a span's bytes into the value at each of its addresses."""
    starts = enumerate(range(0, span.size, span.width), span.address)
    return {address: int.from_bytes(data[start : start + span.width]) for address, start in starts}


def _bits_of(storage: Storage) -> dict[int, int]:
    """The mask of a value's bits at each address where it has any."""
    # Storing zeros over a span of all ones clears exactly the value's own bits.
    others = storage.over(b"\xff" * storage.span.size, bytes(storage.codec.type.size))
    own = by_address(storage.span, bytes(byte ^ 0xFF for byte in others))
    return {address: bits for address, bits in own.items() if bits}
