"""Sets a simulator's values. It is the reverse of decoding: it finds the bytes that read as a given value."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._errors import InvalidResponse
from .._profiles.layout import Span
from .._profiles.model import PointModel, ProfileModel, naming
from .._values.scaling import as_number, exact
from .decoder import MAX_DECIMALS, Decoder

_USUAL_DECIMALS = range(6, -MAX_DECIMALS, -1)


class SimulatedValues:
    def __init__(
        self, profile: ProfileModel, load: Callable[[Span], bytes], store: Callable[[Span, bytes], None]
    ) -> None:
        self._profile, self._load, self._store = profile, load, store
        self._decoder = Decoder(profile, load)
        self._undo: list[tuple[Span, bytes]] = []
        # The points that take their decimals from each source, and the sources that go with each unit.
        self._sharing: defaultdict[str, list[PointModel]] = defaultdict(list)
        self._beside_units: defaultdict[str, set[str]] = defaultdict(set)
        for point in profile.points.values():
            if point.decimals_from:
                self._sharing[point.decimals_from].append(point)
                if point.units_from:
                    self._beside_units[point.units_from].add(point.decimals_from)

    def get(self, point: PointModel) -> Any:
        return self._decoder.value(point)

    def set(self, point: PointModel, value: Any) -> None:
        try:
            with self._all_or_nothing():
                self._set(point, value)
        except (ValueError, TypeError) as error:
            raise naming(point.name, error) from None
        finally:
            self._undo.clear()

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        mark = len(self._undo)
        try:
            yield
        except BaseException:
            while len(self._undo) > mark:
                self._store(*self._undo.pop())
            raise

    def _set(self, point: PointModel, value: Any) -> None:
        if point.sign_from and as_number("the value", value):
            self._put_code(point.sign_from, int(value < 0))
            value = abs(value)
        if point.parts:
            self._share_out(point, value)
        elif point.decimals_from:
            self._fit(point.decimals_from, self._magnitudes(point.decimals_from) | {point: value})
        else:
            # One code may give both the units and the decimals, and the values are to stay as they are.
            kept = {source: self._magnitudes(source) for source in self._beside_units.get(point.name, ())}
            self._put(point.name, value)
            for source, values in kept.items():
                self._fit(source, values)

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
        values = dict.fromkeys(self._sharing[source], 0)
        with suppress(InvalidResponse):
            for point in values:
                value = self._decoder.value(point)
                values[point] = abs(value) if point.sign_from else value
        return values

    def _fit(self, source: str, values: dict[PointModel, Any]) -> None:
        """Picks the most decimals with which all the values fit and keep their units."""
        decoder, labels = self._decoder, self._profile.storage_of(source).codec.labels
        units = [decoder.units(point) for point in values]
        wanted = {point: exact("the value", value) for point, value in values.items()}
        for choice in sorted(labels, key=lambda code: -int(labels[code])) or _USUAL_DECIMALS:
            with suppress(ValueError, InvalidResponse), self._all_or_nothing():
                (self._put_code if labels else self._put)(source, choice)
                if units != [decoder.units(point) for point in values]:
                    raise ValueError
                for point, value in wanted.items():
                    self._put(point.name, value * exact("", 10) ** decoder.decimals(source))
                return
        raise ValueError(f"the value does not fit with any setting of {source}")

    def _put(self, name: str, value: Any) -> None:
        self._put_bytes(name, self._profile.storage_of(name).codec.encode(value, rounding=True))

    def _put_code(self, name: str, code: int) -> None:
        self._put_bytes(name, self._profile.storage_of(name).codec.pack(code))

    def _put_bytes(self, name: str, packed: bytes) -> None:
        storage = self._profile.storage_of(name)
        old = self._load(storage.span)
        self._undo.append((storage.span, old))
        self._store(storage.span, storage.over(old, packed))
