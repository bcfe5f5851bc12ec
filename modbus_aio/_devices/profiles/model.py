"""The models behind `Profile` and `Point`: the points, and where their bytes lie."""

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

# No device means a power of ten beyond these.
EXPONENTS = range(-30, 31)


@dataclass(frozen=True, slots=True)
class Storage:
    """Where a value's bytes are: from byte `start` of the span."""

    span: Span
    start: int
    codec: CodecModel
    # For a register's low byte: whether it has the register to itself, or None if nothing says.
    fills_register: bool | None = False

    def raw_in(self, data: bytes) -> Any:
        """The value's raw form, out of the span's bytes."""
        return self.codec.unpack(data[self.start : self.start + self.codec.type.size])

    def is_in_invalid_integer(self, data: bytes) -> bool:
        return self.codec.is_in_invalid_integer(data[self.start : self.start + self.codec.type.size])

    def over(self, old: bytes, packed: bytes) -> bytes:
        """The span's bytes with this value replaced."""
        return self.codec.overlay(packed, old, self.start)

    @property
    def fills_span(self) -> bool:
        """Whether the value can be written without regard to any other."""
        return not self.start and self.codec.type.fills(self.span.size)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PointModel:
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
    # A sum has parts instead.
    storage: Storage | None
    parts: tuple[str, ...]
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
        """For people: how it is decoded, where that is not plain."""
        storage = self.storage
        facts = storage.codec.details() if storage else [" + ".join(self.parts)]
        if storage and storage.start != storage.codec.type.lead:
            facts.insert(0, f"byte {storage.start}")
        sources = {"sign": self.sign_from, "decimals": self.decimals_from, "exponent": self.exponent_from}
        facts += [f"{what} from {name}" for what, name in sources.items() if name]
        return [*facts, f"clamped to {self.clamp}"] if self.clamp else facts


@dataclass(slots=True, eq=False)
class ProfileModel:
    name: str
    points: Mapping[str, PointModel]
    settings: Settings
    layout: Layout

    def point(self, name: str) -> PointModel:
        """For a name that comes from a caller."""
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
        """All that must be read for a point, beginning with its own number."""
        if point.storage and not point.sources:
            return [point.storage.span]
        own = [self.storage_of(name).span for name in point.parts or [point.name]]
        sources = [self.storage_of(source).span for _, source in self.pairs_of(point)]
        return list(dict.fromkeys(own + sources))

    def pairs_of(self, point: PointModel) -> Iterator[tuple[Span, str]]:
        """Each stored number of a point, with each source that says what it means."""
        for name in point.parts or [point.name]:
            for source in point.sources + (self.points[name].sources if point.parts else []):
                yield self.storage_of(name).span, source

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
        """A value passes if it fits with some exponent, since only the device knows its own."""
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
        codec = self._codec_to_write(name)
        with naming(name if exponent is None else f"{name} with the exponent {exponent}"):
            return (codec.times_ten_to(exponent) if exponent else codec).encode_within_limits(value)

    def _codec_to_write(self, name: str) -> CodecModel:
        point = self.point(name)
        if not (point.writable and point.storage):
            raise ValueError(f"{name} is read-only")
        return point.storage.codec

    def shares_padding(self, name: str) -> bool:
        """Whether another point lies in the spare byte after this text of odd length."""
        own = self.storage_of(name)
        if not own.codec.type.size % 2:
            return False
        spans = (each.storage.span for each in self.points.values() if each.storage and each.name != name)
        return any(
            span.table == own.span.table and span.address < own.span.stop <= span.stop for span in spans
        )


@contextmanager
def naming(point: str) -> Iterator[None]:
    """Puts a point's name in front of a complaint about its value."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(compose(f"{point}: ", message_of(error))) from None
