"""The models behind `Profile` and `Point`: the points, and where their bytes lie.

Most points are one stored value. A *sum* adds up other points, its *parts*. A point may also take its sign,
decimals, exponent or units from other points, its *sources*.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..._stack.errors import message_of
from ..._stack.hints import compose
from ..values.bounds import Bounds
from ..values.model import CodecModel
from .layout import Layout, Span
from .settings import Settings
from .spelling import did_you_mean

# The powers of ten that a point may take from a source. No real device uses one beyond these.
EXPONENTS = range(-30, 31)


@dataclass(frozen=True, slots=True)
class Storage:
    """Where and how a value is stored: it begins at byte `start` of the span, and the codec decodes it."""

    span: Span
    start: int
    codec: CodecModel
    # For a register's low byte: whether it has the register to itself, or None if nothing says.
    fills_register: bool | None = False

    def raw_in(self, data: bytes) -> Any:
        """The value's raw form, out of the span's bytes."""
        return self.codec.unpack(data[self.start : self.start + self.codec.type.size])

    def is_in_invalid_integer(self, data: bytes) -> bool:
        """Whether the value is a bit field of an integer that holds an invalid code, in the span's bytes."""
        return self.codec.is_in_invalid_integer(data[self.start : self.start + self.codec.type.size])

    def over(self, old: bytes, packed: bytes) -> bytes:
        """The span's `old` bytes, with this value replaced by the `packed` one."""
        return self.codec.overlay(packed, old, self.start)

    @property
    def fills_span(self) -> bool:
        """Whether the value takes up its whole span, so that a write has no other bits to preserve."""
        return self.start == 0 and self.codec.type.fills(self.span.size)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PointModel:
    """One checked point. The fields that `Point` also has are explained there."""

    name: str
    units: str
    units_from: str | None
    readable: bool
    writable: bool
    polled: bool
    hidden: bool
    description: str
    unconfirmed: str
    interval: float | None
    device_class: str
    # A stored point has a storage and no parts. A sum has the names of its parts, and no storage.
    storage: Storage | None
    parts: tuple[str, ...]
    # The names of its sources, besides `units_from`.
    sign_from: str | None
    decimals_from: str | None
    exponent_from: str | None
    clamp: Bounds | None

    @property
    def inputs(self) -> list[str]:
        """The other points that its number depends on."""
        return [*self.parts, *filter(None, (self.sign_from, self.decimals_from, self.exponent_from))]

    @property
    def sources(self) -> list[str]:
        """The other points that say what its stored number means."""
        return [*filter(None, (self.sign_from, self.decimals_from, self.exponent_from, self.units_from))]

    @property
    def is_number(self) -> bool:
        return not self.storage or self.storage.codec.gives_numbers

    def details(self) -> list[str]:
        """Short phrases that tell a person how it is decoded. They leave out whatever is the default."""
        facts = []
        if self.storage:
            if self.storage.start != self.storage.codec.type.lead:
                facts.append(f"byte {self.storage.start}")
            facts += self.storage.codec.details()
        else:
            facts.append(" + ".join(self.parts))
        sources = {"sign": self.sign_from, "decimals": self.decimals_from, "exponent": self.exponent_from}
        facts += [f"{what} from {name}" for what, name in sources.items() if name]
        if self.clamp:
            facts.append(f"clamped to {self.clamp}")
        return facts


@dataclass(slots=True, eq=False)
class ProfileModel:
    """One checked profile, as instruments and simulators use it."""

    name: str
    points: Mapping[str, PointModel]
    settings: Settings
    layout: Layout

    def point(self, name: str) -> PointModel:
        """Looks up a name that the user gave, and raises a helpful error if there is no such point."""
        if not isinstance(name, str):
            raise TypeError(f"a point's name must be a string, not {name!r}")
        if name not in self.points:
            advice = did_you_mean(name, self.points)
            raise ValueError(f"the profile {self.name} has no point {name!r}{advice}")
        return self.points[name]

    def storage_of(self, name: str) -> Storage:
        storage = self.points[name].storage
        assert storage, "only sums have no storage, and nothing refers to a sum"
        return storage

    def spans_of(self, point: PointModel) -> list[Span]:
        """The spans that must be read for a point: its own or its parts' first, and then its sources'."""
        if point.storage and not point.sources:
            return [point.storage.span]
        own = [self.storage_of(name).span for name in point.parts or [point.name]]
        sources = [self.storage_of(source).span for _, source in self.pairs_of(point)]
        return list(dict.fromkeys(own + sources))

    def pairs_of(self, point: PointModel) -> Iterator[tuple[Span, str]]:
        """Pairs the span of each stored number of a point with the name of each source that applies to it."""
        if not point.parts:
            for source in point.sources:
                yield self.storage_of(point.name).span, source
        for part in point.parts:
            for source in point.sources + self.points[part].sources:
                yield self.storage_of(part).span, source

    def points_to_read(self, names: Sequence[str]) -> tuple[PointModel, ...]:
        """The named points, or without names all that are readable and not hidden."""
        if not names:
            return tuple(each for each in self.points.values() if each.readable and not each.hidden)
        points = tuple(map(self.point, names))
        for point in points:
            if not point.readable:
                raise ValueError(f"{point.name} is write-only")
        return points

    def check_write(self, name: str, value: Any) -> None:
        """Raises ValueError or TypeError if the value cannot be written to the point.

        With `exponent_from`, only the device knows the exponent. So a value passes if any exponent fits it.
        """
        if not self.point(name).exponent_from:
            self.bytes_to_write(name, value)
            return
        codec = self._codec_to_write(name)
        with naming(name):
            codec.check_limits(value)
            for exponent in sorted(EXPONENTS, key=abs):
                with suppress(ValueError):
                    codec.times_ten_to(exponent).encode(value)
                    return
            raise ValueError(f"{value} does not fit a {codec.type} with any exponent")

    def bytes_to_write(self, name: str, value: Any, exponent: int | None = None) -> bytes:
        """Encodes a value. For a point with `exponent_from`, `exponent` is what the device has there now."""
        codec = self._codec_to_write(name)
        subject = name if exponent is None else f"{name} with the exponent {exponent}"
        with naming(subject):
            if exponent:
                codec = codec.times_ten_to(exponent)
            return codec.encode_within_limits(value)

    def _codec_to_write(self, name: str) -> CodecModel:
        point = self.point(name)
        if not (point.writable and point.storage):
            raise ValueError(f"{name} is read-only")
        return point.storage.codec

    def shares_padding(self, name: str) -> bool:
        """Whether the value has an odd number of bytes, and another point lies in its last register."""
        own = self.storage_of(name)
        if own.codec.type.size % 2 == 0:
            return False
        last_address = own.span.stop - 1
        others = (each.storage.span for each in self.points.values() if each.storage and each.name != name)
        return any(
            span.table == own.span.table and span.address <= last_address < span.stop for span in others
        )


@contextmanager
def naming(point: str) -> Iterator[None]:
    """Puts a point's name in front of a complaint about its value."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(compose(f"{point}: ", message_of(error))) from None
