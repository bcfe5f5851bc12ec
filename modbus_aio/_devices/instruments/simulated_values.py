"""Sets a simulator's values. It is the reverse of decoding: it finds the bytes that read as a given value."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..._stack.errors import InvalidResponse, NotAvailable
from ..profiles.layout import Span
from ..profiles.model import EXPONENTS, PointModel, ProfileModel, naming
from ..values.scaling import as_number, exact
from .point_decoder import Decoder

_USUAL_DECIMALS = range(6, EXPONENTS.start, -1)
# Whether values may be rounded, with the exponent to try: the plainest exact one, or else the finest.
_EXPONENT_CHOICES = [
    *((False, each) for each in sorted(EXPONENTS, key=abs)),
    *((True, each) for each in EXPONENTS),
]


class SimulatedValues:
    def __init__(
        self, profile: ProfileModel, load: Callable[[Span], bytes], store: Callable[[Span, bytes], None]
    ) -> None:
        self._profile, self._load, self._store = profile, load, store
        self._decoder = Decoder(profile, load)
        self._undo: list[tuple[Span, bytes]] = []
        self._depth = 0
        # The points that take a power of ten from each source, and the sources that go with each unit.
        self._sharing: defaultdict[str, list[PointModel]] = defaultdict(list)
        self._beside_units: defaultdict[str, set[str]] = defaultdict(set)
        # An exponent that has been set by name is not changed to make a value fit.
        self._set_by_name: frozenset[str] = frozenset()
        for point in profile.points.values():
            if point.exponent_from:
                self._sharing[point.exponent_from].append(point)
            if point.decimals_from:
                self._sharing[point.decimals_from].append(point)
                if point.units_from:
                    self._beside_units[point.units_from].add(point.decimals_from)

    def get(self, point: PointModel) -> Any:
        try:
            return self._decoder.value(point)
        except NotAvailable:
            return None

    def set(self, point: PointModel, value: Any) -> None:
        with naming(point.name), self.all_or_nothing():
            self._set(point, value)
        if point.name in self._sharing:
            self._set_by_name |= {point.name}

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Takes back what was set inside it, if that ends with an error."""
        mark, set_by_name = len(self._undo), self._set_by_name
        self._depth += 1
        try:
            yield
        except BaseException:
            while len(self._undo) > mark:
                self._store(*self._undo.pop())
            self._set_by_name = set_by_name
            raise
        finally:
            self._depth -= 1
            if not self._depth:
                self._undo.clear()

    def _set(self, point: PointModel, value: Any) -> None:
        if point.sign_from and value is not None and as_number("the value", value):
            self._put_code(point.sign_from, int(value < 0))
            value = abs(value)
        if value is None:
            self._withhold(point)
        elif point.parts:
            self._share_out(point, value)
        elif point.exponent_from:
            self._set_with_exponent(point, point.exponent_from, value)
        elif point.decimals_from:
            self._fit(point.decimals_from, self._magnitudes(point.decimals_from) | {point: value})
        else:
            # One code may give both the units and the decimals, and the values are to stay as they are.
            kept = {source: self._magnitudes(source) for source in self._beside_units.get(point.name, ())}
            self._put(point.name, value)
            for source, values in kept.items():
                self._fit(source, values)

    def _withhold(self, point: PointModel) -> None:
        """Makes the point not available. For a sum, one such part is enough."""
        storages = map(self._profile.storage_of, point.parts or [point.name])
        if not (storage := next((each for each in storages if each.codec.invalid), None)):
            raise TypeError("the value cannot be None, since the point has no invalid code")
        self._replace(storage.span, storage.codec.overlay_invalid(self._load(storage.span), storage.start))

    def _set_with_exponent(self, point: PointModel, source: str, value: Any) -> None:
        """Keeps the exponent if the value fits, and otherwise finds one for all the points that share it."""
        fixed = source in self._set_by_name
        try:
            self._put_as_read(point, value, rounding=fixed)
            return
        except (NotAvailable, InvalidResponse):
            pass
        except ValueError:
            if fixed:
                raise
        values = self._magnitudes(source) | {point: value}
        for rounding, exponent in _EXPONENT_CHOICES:
            with suppress(ValueError, InvalidResponse, NotAvailable), self.all_or_nothing():
                self._put(source, exponent)
                for each, kept in values.items():
                    self._put_as_read(each, kept, rounding=rounding)
                return
        raise ValueError(f"the value does not fit with any setting of {source}")

    def _share_out(self, total: PointModel, value: Any) -> None:
        """Gives each part of a sum as many whole steps as fit, the coarsest first, and the last the rest."""

        def step(name: str) -> Any:
            codec = self._profile.storage_of(name).codec
            return abs(codec.scaling.scale) if codec.type.is_whole else 0

        *coarse, finest = sorted(total.parts, key=step, reverse=True)
        rest = exact("the value", value)
        for name in coarse:
            share = int(rest / step(name)) * step(name) if step(name) else rest
            self._set(self._profile.points[name], share)
            rest -= share
        self._set(self._profile.points[finest], rest)

    def _magnitudes(self, source: str) -> dict[PointModel, Any]:
        """Of the points that share the source, other than those that are not available."""
        values = {}
        for point in self._sharing[source]:
            try:
                value = self._decoder.unclamped(point)
            except NotAvailable:
                continue
            except InvalidResponse:
                value = 0
            values[point] = abs(value) if point.sign_from else value
        return values

    def _fit(self, source: str, values: dict[PointModel, Any]) -> None:
        """Picks the most decimals with which all the values fit and keep their units."""
        labels = self._profile.storage_of(source).codec.labels
        units = self._units_of(values)
        wanted = {point: exact("the value", value) for point, value in values.items()}
        for choice in sorted(labels, key=lambda code: -int(labels[code])) or _USUAL_DECIMALS:
            with suppress(ValueError, InvalidResponse), self.all_or_nothing():
                (self._put_code if labels else self._put)(source, choice)
                if units != self._units_of(values):
                    raise ValueError
                for point, value in wanted.items():
                    self._put_as_read(point, value, rounding=True)
                return
        raise ValueError(f"the value does not fit with any setting of {source}")

    def _units_of(self, points: Iterable[PointModel]) -> list[str]:
        with suppress(NotAvailable):
            return [self._decoder.units(point) for point in points]
        return []

    def _put_as_read(self, point: PointModel, value: Any, *, rounding: bool) -> None:
        """With the power of ten that the point's source has now."""
        power = self._decoder.power_of_ten(point.exponent_from or point.decimals_from or "")
        exponent = power if point.exponent_from else -power
        codec = self._profile.storage_of(point.name).codec.times_ten_to(exponent)
        self._put_bytes(point.name, codec.encode(value, rounding=rounding))

    def _put(self, name: str, value: Any) -> None:
        self._put_bytes(name, self._profile.storage_of(name).codec.encode(value, rounding=True))

    def _put_code(self, name: str, code: int) -> None:
        self._put_bytes(name, self._profile.storage_of(name).codec.pack(code))

    def _put_bytes(self, name: str, packed: bytes) -> None:
        storage = self._profile.storage_of(name)
        old = self._load(storage.span)
        if storage.is_in_invalid_integer(old):
            # The other bits of an invalid code mean nothing, and must not turn into values.
            size = storage.codec.type.size
            old = old[: storage.start] + bytes(size) + old[storage.start + size :]
        self._replace(storage.span, storage.over(old, packed))

    def _replace(self, span: Span, data: bytes) -> None:
        self._undo.append((span, self._load(span)))
        self._store(span, data)
