"""The part of `Simulator` that makes it a mapping from point names to values."""

from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import TYPE_CHECKING, Any

from ..profiles.model import PointModel, ProfileModel
from .simulated_values import SimulatedValues

# Really inheriting from Mapping would bring a metaclass, which may clash with that of a subclass's other
# base. It would also make two devices equal because their values are, and both unhashable.
if TYPE_CHECKING:
    _Mapping = Mapping[str, Any]
else:
    _Mapping = object


class UnknownPoint(KeyError, ValueError):
    """There is no such point. Users of a mapping expect a KeyError, and users of a profile a ValueError."""

    def __str__(self) -> str:
        # KeyError would put quotes around the message.
        return str(self.args[0])


@Mapping.register
class PointMapping(_Mapping):
    """Gives a simulator the methods of a mapping.

    A user's subclass may use names such as `values` and `update` for things of its own. So the code here
    never calls those methods itself.
    """

    _profile: ProfileModel
    _point_values: SimulatedValues

    def __init_subclass__(cls, **options: Any) -> None:
        """Lets a base class that is listed after Simulator keep its own `values`, `update` and so on."""
        super().__init_subclass__(**options)
        later_bases = cls.__mro__[cls.__mro__.index(PointMapping) + 1 :]
        for name in ("keys", "values", "items", "get", "update"):
            owner = next((base for base in later_bases if name in vars(base)), None)
            if owner and getattr(cls, name) is getattr(PointMapping, name):
                setattr(cls, name, vars(owner)[name])

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._profile.points)

    def __iter__(self) -> Iterator[str]:
        return iter(self._profile.points)

    def __contains__(self, name: object) -> bool:
        return name in self._profile.points

    def __getitem__(self, name: str) -> Any:
        return self._point_values.get(self._point_named(name))

    def __setitem__(self, name: str, value: Any) -> None:
        """Rounds as a meter would. A value that does not fit raises ValueError, and changes nothing."""
        self._point_values.set(self._point_named(name), value)

    def keys(self) -> KeysView[str]:
        """The names of all the profile's points, in its order."""
        return KeysView(self)

    def values(self) -> ValuesView[Any]:
        """The points' values."""
        return ValuesView(self)

    def items(self) -> ItemsView[str, Any]:
        """Each point's name and value."""
        return ItemsView(self)

    def get(self, name: str, default: Any = None) -> Any:
        """The point's value, or `default` if the profile has no such point."""
        return self[name] if name in self._profile.points else default

    def update(self, values: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), /, **named: Any) -> None:
        """Sets several points, exponents first. If one is refused, none is changed."""
        self._set_all(dict(values, **named))

    def _set_all(self, values: Mapping[str, Any]) -> None:
        exponents = {point.exponent_from for point in self._profile.points.values()}
        with self._point_values.all_or_nothing():
            exponents_first = sorted(values, key=lambda name: name not in exponents)
            for name in exponents_first:
                self[name] = values[name]
            for name, value in values.items():
                self._check_sign_was_kept(name, value)

    def _check_sign_was_kept(self, name: str, value: Any) -> None:
        """Raises if the sign of a value has been changed by setting another point with the same source."""
        point = self._profile.points.get(name)
        if not point or not point.sign_from:
            return
        stored = self[name] or 0
        wanted = float(value or 0)
        if stored * wanted < 0:
            raise ValueError(f"{name} and another of the values differ in sign, but share {point.sign_from}")

    def _point_named(self, name: str) -> PointModel:
        try:
            return self._profile.point(name)
        except ValueError as error:
            raise UnknownPoint(str(error)) from None
