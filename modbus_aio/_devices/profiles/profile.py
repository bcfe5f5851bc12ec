"""The public `Profile` and `Point`: fronts for the models in `model.py`.

The package works on the models alone. `model_of` is the one way from a front to its model.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any, Self

from ..._stack.pdu.function import Table
from ..values.model import Kind
from ..values.scaling import plain
from ..values.steps import stepless_limits, stepped_limits
from .checking import check_description
from .description import Description, describe_dict
from .layout import Layout
from .model import PointModel, ProfileModel
from .report import Report
from .saving import profile_text
from .settings import Settings


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Point:
    """One named value of a profile.

    Attributes:
        units: Empty if there are none, or if the device reports them.
        units_from: The point in which the device reports them.
        polled: Whether polling includes it without being told to.
        hidden: Whether it only serves other points, and so is read only by name.
        unconfirmed: What the profile's sources leave open about it, if anything.
        interval: The seconds between its readings when it is polled, or None for the poll's own interval.
        device_class: What it measures, such as "power", for programs that show it. Empty if not given.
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
    interval: float | None = None
    device_class: str = ""

    _model: PointModel = field(repr=False)

    @property
    def type(self) -> str:
        """The stored type, such as "float32", or "sum"."""
        return storage.codec.type.name if (storage := self._model.storage) else "sum"

    @property
    def table(self) -> Table | None:
        """The table that holds it, such as "holding_registers", or None for a sum."""
        return storage.span.table if (storage := self._model.storage) else None

    @property
    def address(self) -> int | None:
        """Its first address as it goes on the wire, counted from 0, or None for a sum."""
        return storage.span.address if (storage := self._model.storage) else None

    @property
    def labels(self) -> tuple[str | int, ...]:
        """Those of its enumeration or its flags, if it has any."""
        if not (storage := self._model.storage):
            return ()
        return storage.codec.flags.named if storage.codec.flags else tuple(storage.codec.labels.values())

    @property
    def kind(self) -> Kind:
        """What its values are: "number", "bool", "label", "flags", "time", "text" or "bytes"."""
        return storage.codec.kind if (storage := self._model.storage) else "number"

    @property
    def limits(self) -> tuple[float, float] | None:
        """The lowest and the highest number that can be written, which may be infinite.

        None unless it is a writable number. With `exponent_from`, the device's exponent may allow less.
        """
        if not (self.writable and self.kind == "number" and (storage := self._model.storage)):
            return None
        low, high = stepped_limits(storage.codec) if self.step else stepless_limits(storage.codec)
        return low, high

    @property
    def step(self) -> float | None:
        """The distance between the numbers that can be written.

        None unless it is a writable number that is stored as an integer with a fixed scale.
        """
        if not (self.writable and self.kind == "number" and (storage := self._model.storage)):
            return None
        fixed = storage.codec.type.is_whole and not self._model.exponent_from
        return plain(abs(storage.codec.scaling.scale)) if fixed else None

    @property
    def decoding(self) -> str:
        """For people, and not to be parsed: the order, bits, scale and so on, where they are not plain."""
        return ", ".join(self._model.details())


_PUBLIC_FIELDS = [each.name for each in fields(Point) if each.name != "_model"]


def _public_fields(point: Point | PointModel) -> dict[str, Any]:
    return {name: getattr(point, name) for name in _PUBLIC_FIELDS}


class Profile:
    """A device's register map. `load_profile` or `from_dict` makes it, and many instruments can share it.

    Attributes:
        description: What the profile says about the device. Empty if it says nothing.
        unconfirmed: What the profile's sources leave open about the device as a whole.
    """

    def __init__(
        self,
        name: str,
        description: str,
        unconfirmed: tuple[str, ...],
        points: Mapping[str, PointModel],
        settings: Settings,
        layout: Layout,
        keys: Mapping[str, Any] | None = None,
    ) -> None:
        self._keys, self._loaded = keys, points
        self.description, self.unconfirmed = description, unconfirmed
        self._model = ProfileModel(name, points, settings, layout)
        self._points: Mapping[str, Point] = MappingProxyType(
            {name: Point(**_public_fields(model), _model=model) for name, model in points.items()}
        )

    @classmethod
    def from_dict(cls, contents: Mapping[str, Any], /) -> Self:
        """Makes a profile from a dict with the structure of a TOML profile, and with the same checks.

        It reads and writes no file. The dict is copied, so later changes to it have no effect. Without the
        key "name", the profile is called "profile".

        Raises:
            ProfileError: With the point or the key, and the cause.
        """
        if not isinstance(contents, Mapping):
            raise TypeError(
                f"the contents must be a dict, not {type(contents).__name__} (load_profile reads a file)"
            )
        name = contents.get("name")
        report = Report(f"the profile {name!r:.80}" if isinstance(name, str) else "the profile")
        try:
            described = describe_dict(contents)
        except ValueError as error:
            report.refuse(str(error))
            raise report.error() from None
        return cls(*check_description(described, "profile", {}, report))

    def __repr__(self) -> str:
        return f"<Profile {self.name!r} with {len(self.points)} points>"

    def check_write(self, name: str, value: Any) -> None:
        """Raises the ValueError or TypeError that `Instrument.write` would.

        With `exponent_from`, whether the value fits the device's present exponent shows only in the write.
        """
        self._model.check_write(name, value)

    def _points_to_poll(self, names: Sequence[str]) -> list[Point]:
        """The named points that can be read, or without names those that the profile itself chooses."""
        points = self._points
        if names:
            chosen = [points[name] for name in names if name in points]
        else:
            chosen = [point for point in points.values() if point.polled and not point.hidden]
        return [point for point in chosen if point.readable]

    def to_toml(self) -> str:
        """The text of a TOML profile that reads the same, with the settings that this one was loaded with."""
        about = {"name": self.name, "description": self.description, "unconfirmed": self.unconfirmed}
        return profile_text({**(self._keys or {}), **about}, self._loaded, self._model.points)

    # A program may assign a name or points, to a profile or to its copy, and instruments then go by them.

    @property
    def name(self) -> str:
        """The name that the profile gives itself, or else its file's name without the suffix."""
        return self._model.name

    @name.setter
    def name(self, name: str) -> None:
        self._model.name = name

    @property
    def points(self) -> Mapping[str, Point]:
        """The points by name, in the file's order."""
        return self._points

    @points.setter
    def points(self, points: Mapping[str, Point]) -> None:
        models = {name: replace(each._model, **_public_fields(each)) for name, each in points.items()}
        self._points, self._model.points = points, models

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _model=copy(self._model))
        return twin


def make_profile(
    file: str, name: str, described: Description, overrides: Mapping[str, Any], report: Report | None = None
) -> Profile:
    """Checks a description and makes its profile. `file` is for messages, if there is no `report` yet."""
    return Profile(*check_description(described, name, overrides, report or Report(file)))


def model_of(profile: Profile) -> ProfileModel:
    """Also checks that a caller gave a profile."""
    if not isinstance(profile, Profile):
        raise TypeError(
            f"the profile must come from load_profile(), as in load_profile('ldg'), not {profile!r}"
        )
    return profile._model
