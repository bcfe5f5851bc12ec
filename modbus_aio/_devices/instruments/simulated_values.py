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

# The numbers of decimals to try, the most first, for a source that has no enum to list them.
_USUAL_DECIMALS = range(6, EXPONENTS.start, -1)
# The exponents to try, each with whether values may be rounded. The first choice is the exponent nearest to 0
# with which all values are exact. The second is the smallest with which they fit after rounding.
_EXPONENT_CHOICES = [
    *((exponent, False) for exponent in sorted(EXPONENTS, key=abs)),
    *((exponent, True) for exponent in EXPONENTS),
]


class SimulatedValues:
    """Gets and sets points in a simulator's memory.

    Setting a point may also change its sources, as a real meter would. If a shared exponent or number of
    decimals changes, the other points that use it are stored again so that they keep their values.
    """

    def __init__(
        self, profile: ProfileModel, load: Callable[[Span], bytes], store: Callable[[Span, bytes], None]
    ) -> None:
        self._profile = profile
        self._load = load
        self._store = store
        self._decoder = Decoder(profile, load)
        # The old bytes of each span that has been changed inside `all_or_nothing`, the oldest first.
        self._undo_log: list[tuple[Span, bytes]] = []
        # How many `all_or_nothing` blocks are open, one inside another.
        self._depth = 0
        # For each source of an exponent or of decimals, the points that use it.
        self._points_scaled_by: defaultdict[str, list[PointModel]] = defaultdict(list)
        # For each source of units, the sources of decimals that the same points use.
        self._decimals_sources_for_units: defaultdict[str, set[str]] = defaultdict(set)
        # The sources that the program has set itself. Such an exponent is not changed to make a value fit.
        self._pinned_sources: frozenset[str] = frozenset()
        for point in profile.points.values():
            if point.exponent_from:
                self._points_scaled_by[point.exponent_from].append(point)
            if point.decimals_from:
                self._points_scaled_by[point.decimals_from].append(point)
                if point.units_from:
                    self._decimals_sources_for_units[point.units_from].add(point.decimals_from)

    def get(self, point: PointModel) -> Any:
        try:
            return self._decoder.value(point)
        except NotAvailable:
            return None

    def set(self, point: PointModel, value: Any) -> None:
        with naming(point.name), self.all_or_nothing():
            self._set(point, value)
        if point.name in self._points_scaled_by:
            self._pinned_sources |= {point.name}

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Takes back what was set inside it, if that ends with an error."""
        undo_length = len(self._undo_log)
        pinned_sources = self._pinned_sources
        self._depth += 1
        try:
            yield
        except BaseException:
            while len(self._undo_log) > undo_length:
                self._store(*self._undo_log.pop())
            self._pinned_sources = pinned_sources
            raise
        finally:
            self._depth -= 1
            if not self._depth:
                self._undo_log.clear()

    def _set(self, point: PointModel, value: Any) -> None:
        if value is None:
            self._set_not_available(point)
            return
        # A value of 0 has no sign, and leaves the source as it is for the other points that use it.
        if point.sign_from and as_number("the value", value) != 0:
            self._put_code(point.sign_from, 1 if value < 0 else 0)
            value = abs(value)
        if point.parts:
            self._set_sum(point, value)
        elif point.exponent_from:
            self._set_with_exponent(point, point.exponent_from, value)
        elif point.decimals_from:
            values = self._magnitudes(point.decimals_from) | {point: value}
            self._set_with_most_decimals(point.decimals_from, values)
        else:
            self._set_plain(point, value)

    def _set_plain(self, point: PointModel, value: Any) -> None:
        # One register may give both the units and the decimals of other points. Those points are to keep
        # their values when the units are set.
        decimals_sources = self._decimals_sources_for_units.get(point.name, ())
        values_to_keep = {source: self._magnitudes(source) for source in decimals_sources}
        self._put(point.name, value)
        for source, values in values_to_keep.items():
            self._set_with_most_decimals(source, values)

    def _set_not_available(self, point: PointModel) -> None:
        """Stores the point's invalid code. For a sum, it is enough to do that in one part."""
        storages = map(self._profile.storage_of, point.parts or [point.name])
        storage = next((each for each in storages if each.codec.invalid), None)
        if not storage:
            raise TypeError("the value cannot be None, since the point has no invalid code")
        self._replace(storage.span, storage.codec.overlay_invalid(self._load(storage.span), storage.start))

    def _set_with_exponent(self, point: PointModel, source: str, value: Any) -> None:
        """Keeps the exponent if the value fits, and otherwise finds one for all the points that share it."""
        is_pinned = source in self._pinned_sources
        try:
            self._put_scaled(point, value, rounding=is_pinned)
            return
        except (NotAvailable, InvalidResponse):
            pass  # The source has no usable exponent at present.
        except ValueError:
            if is_pinned:
                raise
        values = self._magnitudes(source) | {point: value}
        for exponent, rounding in _EXPONENT_CHOICES:
            with suppress(ValueError, InvalidResponse, NotAvailable), self.all_or_nothing():
                self._put(source, exponent)
                for each, kept in values.items():
                    self._put_scaled(each, kept, rounding=rounding)
                return
        raise ValueError(f"the value does not fit with any setting of {source}")

    def _set_sum(self, total: PointModel, value: Any) -> None:
        """Gives each part of a sum as many whole steps as fit, the coarsest first, and the last the rest."""

        def step(name: str) -> Any:
            """The value of one count of a part. It is 0 for a float, which has no steps."""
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
        """The present values of the points that the source scales, without a sign that is stored elsewhere.

        A point that is not available is left out, so that it stays so.
        """
        values = {}
        for point in self._points_scaled_by[source]:
            try:
                value = self._decoder.unclamped(point)
            except NotAvailable:
                continue
            except InvalidResponse:
                value = 0
            values[point] = abs(value) if point.sign_from else value
        return values

    def _set_with_most_decimals(self, source: str, values: dict[PointModel, Any]) -> None:
        """Sets the values, with the most decimals with which they all fit and keep their units."""
        # If the source has an enum, that maps each of its codes to a number of decimals.
        labels = self._profile.storage_of(source).codec.labels
        choices = sorted(labels, key=lambda code: -int(labels[code])) if labels else _USUAL_DECIMALS
        units = self._units_of(values)
        wanted = {point: exact("the value", value) for point, value in values.items()}
        for choice in choices:
            with suppress(ValueError, InvalidResponse), self.all_or_nothing():
                if labels:
                    self._put_code(source, choice)
                else:
                    self._put(source, choice)
                if units != self._units_of(values):
                    raise ValueError("this choice changes the units")
                for point, value in wanted.items():
                    self._put_scaled(point, value, rounding=True)
                return
        raise ValueError(f"the value does not fit with any setting of {source}")

    def _units_of(self, points: Iterable[PointModel]) -> list[str]:
        with suppress(NotAvailable):
            return [self._decoder.units(point) for point in points]
        return []

    def _put_scaled(self, point: PointModel, value: Any, *, rounding: bool) -> None:
        """Stores a value, scaled by the exponent or the decimals that the point's source has now."""
        if point.exponent_from:
            exponent = self._decoder.power_of_ten(point.exponent_from)
        else:
            assert point.decimals_from
            exponent = -self._decoder.power_of_ten(point.decimals_from)
        codec = self._profile.storage_of(point.name).codec.times_ten_to(exponent)
        self._put_bytes(point.name, codec.encode(value, rounding=rounding))

    def _put(self, name: str, value: Any) -> None:
        """Stores a value through the point's own scale or labels, without regard to any source."""
        self._put_bytes(name, self._profile.storage_of(name).codec.encode(value, rounding=True))

    def _put_code(self, name: str, code: int) -> None:
        """Stores a raw number, to which no scale or label is applied."""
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
        self._undo_log.append((span, self._load(span)))
        self._store(span, data)
