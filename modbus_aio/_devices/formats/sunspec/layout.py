"""Where the points of one model lie on one device, which decides its length and how often groups repeat."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .definitions import Group

# A model begins with its id and its length, which the length does not count.
HEADER = 2
_UNIMPLEMENTED = 0xFFFF


class Model(NamedTuple):
    id: int
    # That of its id.
    address: int
    length: int
    # The values of the points that count its groups.
    counts: Mapping[str, int] = {}

    @property
    def stop(self) -> int:
        return self.address + HEADER + self.length


class Placed(NamedTuple):
    """A point of a definition, at its address."""

    # Within the model, such as "module_2.DCW".
    name: str
    address: int
    definition: dict[str, Any]
    # Likewise the name of its scale factor, if that is a point.
    factor: str | None
    # Whether it lies in repeats that do not add up to the model's length, so that its place is in doubt.
    doubtful: bool

    @property
    def stop(self) -> int:
        size: int = self.definition["size"]
        return self.address + size


def place_points(model: Model, definition: Group) -> Iterator[Placed]:
    """Repeats end with the model. Other points may lie beyond it, where it is shorter than its definition."""
    return _Layout(model).points_of(definition, model.address, "", {}, doubtful=False)


def size_of(group: Group, counts: Mapping[str, int]) -> int:
    """In registers."""
    own: int = sum(point["size"] for point in group["points"])
    return own + sum(_repeats(each, counts) * size_of(each, counts) for each in group.get("groups", ()))


def _repeats(group: Group, counts: Mapping[str, int]) -> int:
    count = group.get("count", 1)
    return count if isinstance(count, int) else counts.get(count, 0)


class _Layout:
    def __init__(self, model: Model) -> None:
        self._model = model

    def points_of(
        self, group: Group, address: int, prefix: str, outer: Mapping[str, str], *, doubtful: bool
    ) -> Iterator[Placed]:
        """`outer` has the full names of the points in the groups around it, where scale factors may be."""
        names = {**outer, **{point["name"]: prefix + point["name"] for point in group["points"]}}
        for point in group["points"]:
            yield Placed(names[point["name"]], address, point, names.get(point.get("sf")), doubtful)
            address += point["size"]
        inner_groups, counts = group.get("groups", ()), self._model.counts
        for inner in inner_groups:
            size, repeats, in_doubt = size_of(inner, counts), _repeats(inner, counts), doubtful
            if "count" in inner and not prefix and inner is inner_groups[-1]:
                room, rest = divmod(max(0, self._model.stop - address), size)
                # The last group fills the rest of the model, unless a count says that it takes less.
                repeats, in_doubt = room if repeats in (0, _UNIMPLEMENTED) else min(repeats, room), rest > 0
            for number in range(1, repeats + 1):
                if number > 1 and address >= self._model.stop:
                    break
                name = f"{inner['name']}_{number}" if "count" in inner else inner["name"]
                yield from self.points_of(inner, address, f"{prefix}{name}.", names, doubtful=in_doubt)
                address += size
