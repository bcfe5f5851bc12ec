"""A loaded profile: the points, and where they lie."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from .._pdu.function import Table
from .codec import Codec
from .keys import did_you_mean
from .layout import Layout, Span
from .settings import Settings


class ProfileError(ValueError):
    """A profile cannot be loaded. The message names the file, the row and the cause."""


@dataclass(frozen=True, slots=True)
class Storage:
    """Where a value's bytes are: from byte `start` of the span."""

    span: Span
    start: int
    codec: Codec

    def bytes_in(self, data: bytes) -> bytes:
        return data[self.start : self.start + self.codec._type.size]

    def over(self, old: bytes, packed: bytes) -> bytes:
        """The span's bytes with this value replaced."""
        data = bytearray(old)
        self.codec._put(packed, data, self.start)
        return bytes(data)

    @property
    def fills_span(self) -> bool:
        """Whether the value can be written without regard to any other."""
        codec, room = self.codec, self.span.count * self.span.width
        if codec._type.is_sequence:
            return not self.start and codec._type.size >= room - 1
        return len(codec._field) == 8 * room


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Point:
    """One named value of a profile.

    Attributes:
        units: Empty if there are none, or if the device reports them.
        units_from: The point in which the device reports them.
        polled: Whether polling includes it without being told to.
        hidden: Whether it only serves other points, and so is read only by name.
        unconfirmed: What the profile's sources leave open about it, if anything.
    """

    name: str
    units: str
    units_from: str | None
    readable: bool
    writable: bool
    polled: bool
    hidden: bool
    description: str
    unconfirmed: str

    # A sum has parts instead.
    _storage: Storage | None = field(repr=False)
    _parts: tuple[str, ...] = field(repr=False)
    _sign_from: str | None = field(repr=False)
    _decimals_from: str | None = field(repr=False)

    @property
    def type(self) -> str:
        """The stored type, such as "float32", or "sum"."""
        return self._storage.codec.type if self._storage else "sum"

    @property
    def table(self) -> Table | None:
        return self._storage.span.table if self._storage else None

    @property
    def address(self) -> int | None:
        """On the wire."""
        return self._storage.span.address if self._storage else None

    @property
    def labels(self) -> tuple[str | int, ...]:
        """Those of its enumeration, if it has one."""
        return tuple(self._storage.codec._enum.values()) if self._storage else ()

    @property
    def decoding(self) -> str:
        """For people, and not to be parsed: the order, bits, scale and so on, where they are not plain."""
        storage = self._storage
        facts = storage.codec._describe() if storage else [" + ".join(self._parts)]
        if storage and storage.start != storage.codec._lead:
            facts.insert(0, f"byte {storage.start}")
        sources = {"sign": self._sign_from, "decimals": self._decimals_from}
        return ", ".join([*facts, *(f"{what} from {name}" for what, name in sources.items() if name)])

    @property
    def _inputs(self) -> list[str]:
        """The other points that its number depends on."""
        return [*self._parts, *filter(None, (self._sign_from, self._decimals_from))]


class Profile:
    """A device's register map. `load_profile` makes it, and any number of instruments can share it.

    Attributes:
        points: The points by name, in the file's order.
        unconfirmed: What the profile's sources leave open about the device as a whole.
    """

    def __init__(
        self,
        name: str,
        description: str,
        unconfirmed: tuple[str, ...],
        points: dict[str, Point],
        settings: Settings,
        layout: Layout,
    ) -> None:
        self.name, self.description, self.unconfirmed = name, description, unconfirmed
        self.points: Mapping[str, Point] = MappingProxyType(points)
        self._settings, self._layout = settings, layout

    def __repr__(self) -> str:
        return f"<Profile {self.name!r} with {len(self.points)} points>"

    def check_write(self, name: str, value: Any) -> None:
        """Raises the ValueError or TypeError that `Instrument.write` would."""
        self._packed(name, value)

    def _packed(self, name: str, value: Any) -> tuple[Storage, bytes]:
        point = self._point(name)
        if not (point.writable and point._storage):
            raise ValueError(f"{name} is read-only")
        try:
            return point._storage, point._storage.codec._pack(value)
        except (ValueError, TypeError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(f"{name}: {error}") from None

    def _point(self, name: str) -> Point:
        if not isinstance(name, str):
            raise TypeError(f"a point's name must be a string, not {name!r}")
        if name not in self.points:
            advice = did_you_mean(name, self.points)
            raise ValueError(f"the profile {self.name} has no point {name!r}{advice}")
        return self.points[name]

    def _shares_padding(self, name: str) -> bool:
        """Whether another point lies in the spare byte after this text of odd length."""
        own = self._stored(name)
        if not own.codec._type.size % 2:
            return False
        spans = (each._storage.span for each in self.points.values() if each._storage and each.name != name)
        return any(
            span.table == own.span.table and span.address < own.span.stop <= span.stop for span in spans
        )

    def _stored(self, name: str) -> Storage:
        storage = self.points[name]._storage
        assert storage, "only sums have no storage, and nothing refers to a sum"
        return storage


def check_profile(profile: Profile) -> Profile:
    if not isinstance(profile, Profile):
        raise TypeError(
            f"the profile must come from load_profile(), as in load_profile('ldg'), not {profile!r}"
        )
    return profile
