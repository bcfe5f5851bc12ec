"""Works out the address of each point of a model, from the length and the counts that a device gives."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .definitions import Group

# The number of registers in a model's header: its id and its length. The length does not count them.
HEADER = 2
# The value of a count that the device does not implement.
_UNIMPLEMENTED = 0xFFFF


class Model(NamedTuple):
    """A model as one device has it."""

    id: int
    # The address of its header.
    address: int
    # The number of registers after the header.
    length: int
    # The values of the points that say how often its groups repeat, by name.
    counts: Mapping[str, int] = {}

    @property
    def stop(self) -> int:
        return self.address + HEADER + self.length


class PlacedPoint(NamedTuple):
    """A point of a definition, at its address."""

    # Its name within the model, such as "module_2.DCW".
    name: str
    address: int
    definition: dict[str, Any]
    # The name within the model of the point that is its scale factor, if there is one.
    scale_factor: str | None
    # Whether it is in a group whose repeats do not add up to the model's length. Its address may be wrong.
    is_misaligned: bool

    @property
    def stop(self) -> int:
        size: int = self.definition["size"]
        return self.address + size


def place_points(model: Model, definition: Group) -> Iterator[PlacedPoint]:
    """Yields the points of the definition, in the order of their addresses.

    A group is not repeated beyond the model's end. Other points may lie beyond it, if the device's model is
    shorter than its definition.
    """
    return _place_group(model, definition, model.address, prefix="", outer_names={}, is_misaligned=False)


def size_of(group: Group, counts: Mapping[str, int]) -> int:
    """The number of registers in one repeat of a group, with all the groups inside it."""
    own: int = sum(point["size"] for point in group["points"])
    return own + sum(_repeats(each, counts) * size_of(each, counts) for each in group.get("groups", ()))


def _repeats(group: Group, counts: Mapping[str, int]) -> int:
    count = group.get("count", 1)
    return count if isinstance(count, int) else counts.get(count, 0)


def _place_group(
    model: Model,
    group: Group,
    address: int,
    *,
    prefix: str,
    outer_names: Mapping[str, str],
    is_misaligned: bool,
) -> Iterator[PlacedPoint]:
    """Yields the points of one repeat of a group, and of the groups inside it.

    `outer_names` maps the short names of the points in the groups around it to their full names, since a
    scale factor may be one of those.
    """
    full_names = {**outer_names, **{point["name"]: prefix + point["name"] for point in group["points"]}}
    for point in group["points"]:
        scale_factor = full_names.get(point.get("sf"))
        yield PlacedPoint(full_names[point["name"]], address, point, scale_factor, is_misaligned)
        address += point["size"]

    inner_groups = group.get("groups", ())
    for inner in inner_groups:
        size = size_of(inner, model.counts)
        repeats = _repeats(inner, model.counts)
        is_repeating = "count" in inner
        is_last_in_model = not prefix and inner is inner_groups[-1]
        if is_repeating and is_last_in_model:
            # The last group fills the rest of the model, unless a count says that it takes less.
            repeats_that_fit, spare_registers = divmod(max(0, model.stop - address), size)
            if repeats in (0, _UNIMPLEMENTED) or repeats > repeats_that_fit:
                repeats = repeats_that_fit
            is_misaligned = spare_registers > 0
        for number in range(1, repeats + 1):
            if number > 1 and address >= model.stop:
                break
            name = f"{inner['name']}_{number}" if is_repeating else inner["name"]
            yield from _place_group(
                model,
                inner,
                address,
                prefix=f"{prefix}{name}.",
                outer_names=full_names,
                is_misaligned=is_misaligned,
            )
            address += size
