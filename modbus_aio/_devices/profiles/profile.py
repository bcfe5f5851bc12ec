"""The public `Profile` and `Point`: thin wrappers of the models in `model.py`.

The rest of the package works on the models alone, and gets a profile's model with `model_of`.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any, Self

from ..._stack.pdu.function import Table
from ..values.model import CodecModel, Kind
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
        storage = self._model.storage
        return storage.codec.type.name if storage else "sum"

    @property
    def table(self) -> Table | None:
        """The table that holds it, such as "holding_registers", or None for a sum."""
        storage = self._model.storage
        return storage.span.table if storage else None

    @property
    def address(self) -> int | None:
        """Its first address as it goes on the wire, counted from 0, or None for a sum."""
        storage = self._model.storage
        return storage.span.address if storage else None

    @property
    def labels(self) -> tuple[str | int, ...]:
        """The labels of its enumeration or its flags, if it has any."""
        storage = self._model.storage
        if not storage:
            return ()
        if storage.codec.flags:
            return storage.codec.flags.named
        return tuple(storage.codec.labels.values())

    @property
    def kind(self) -> Kind:
        """What its values are: "number", "bool", "label", "flags", "time", "text" or "bytes"."""
        storage = self._model.storage
        return storage.codec.kind if storage else "number"

    @property
    def limits(self) -> tuple[float, float] | None:
        """The lowest and the highest number that can be written, which may be infinite.

        None unless it is a writable number. With `exponent_from`, the device's exponent may allow less.
        """
        codec = self._codec_if_writable_number()
        if codec is None:
            return None
        low, high = stepped_limits(codec) if self.step else stepless_limits(codec)
        return low, high

    @property
    def step(self) -> float | None:
        """The distance between the numbers that can be written.

        None unless it is a writable number that is stored as an integer with a fixed scale.
        """
        codec = self._codec_if_writable_number()
        if codec is None or not codec.type.is_whole or self._model.exponent_from:
            return None
        return plain(abs(codec.scaling.scale))

    @property
    def decoding(self) -> str:
        """For people, and not to be parsed: the order, bits, scale and so on, where they are not plain."""
        return ", ".join(self._model.details())

    def _codec_if_writable_number(self) -> CodecModel | None:
        storage = self._model.storage
        if storage and self.writable and self.kind == "number":
            return storage.codec
        return None


# The fields that a `Point` and its model both have.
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
        self.description = description
        self.unconfirmed = unconfirmed
        # `to_toml` needs the keys that the profile was made from, and the points that they gave.
        self._keys = keys
        self._loaded = points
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
        self._points = points
        self._model.points = models

    def __copy__(self) -> Self:
        # The copy gets a model of its own, so that assigning its name or points leaves the original alone.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._model = copy(self._model)
        return twin


def make_profile(
    file: str, name: str, described: Description, overrides: Mapping[str, Any], report: Report | None = None
) -> Profile:
    """Checks a description and makes its profile. `file` is for messages, if there is no `report` yet."""
    return Profile(*check_description(described, name, overrides, report or Report(file)))


def model_of(profile: Profile) -> ProfileModel:
    """The profile's model. Raises TypeError if the user gave something else, such as a profile's name."""
    if not isinstance(profile, Profile):
        raise TypeError(
            f"the profile must come from load_profile(), as in load_profile('ldg'), not {profile!r}"
        )
    return profile._model
