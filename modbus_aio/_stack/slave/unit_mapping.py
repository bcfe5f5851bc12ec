"""A slave's units as its program sees and changes them."""

from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

from ..forwarding import Servable
from .units import Units


class UnitMapping(MutableMapping[int, Servable]):
    """A change holds from the next request. One that is refused changes nothing."""

    def __init__(self, units: Units, tell_sessions: Callable[[], None]) -> None:
        self._units, self._tell_sessions = units, tell_sessions

    def __repr__(self) -> str:
        return repr(self._units.by_id)

    def __len__(self) -> int:
        return len(self._units.by_id)

    def __iter__(self) -> Iterator[int]:
        return iter(self._units.by_id)

    def __getitem__(self, unit: int) -> Servable:
        return self._units.by_id[unit]

    def __setitem__(self, unit: int, handler: Servable) -> None:
        self.update({unit: handler})

    def __delitem__(self, unit: int) -> None:
        remaining = dict(self._units.by_id)
        del remaining[unit]
        self._serve(remaining)

    def update(self, units: Any = (), /, **named: Any) -> None:
        self._serve(self._units.by_id | dict(units, **named))

    def clear(self) -> None:
        self._serve({})

    def _serve(self, units: dict[int, Servable]) -> None:
        self._units.serve(units)
        self._tell_sessions()
