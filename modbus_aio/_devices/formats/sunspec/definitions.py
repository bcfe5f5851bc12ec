"""The definitions of the models, which pysunspec2 ships as JSON. None of its code is used."""

import json
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

# A group as it is in the JSON: a name, points, and perhaps a count and inner groups. The definition of a
# model is its outermost group. A count is a number, or the name of the point that has the number.
Group = dict[str, Any]


def definitions_folder() -> Traversable:
    try:
        return resources.files("sunspec2") / "models" / "json"
    except ImportError as error:
        advice = "SunSpec needs pysunspec2, from the extra maps (in a clone: pip install '.[maps]')"
        raise ImportError(advice, name="sunspec2") from error


def load_definitions(model_ids: set[int]) -> dict[int, Group]:
    """Reads the definitions of these models from their files. A model that has none is left out."""
    folder = definitions_folder()
    files = {each: folder / f"model_{each}.json" for each in model_ids}
    return {each: json.loads(file.read_bytes())["group"] for each, file in files.items() if file.is_file()}


def count_offsets(model: Group) -> dict[str, int]:
    """The points that say how often a group is repeated, each with its offset in the model, in registers."""
    names = set(_counts_within(model))
    offsets = {}
    offset = 0
    for point in model["points"]:
        if point["name"] in names:
            offsets[point["name"]] = offset
        offset += point["size"]
    return offsets


def _counts_within(group: Group) -> Iterator[int | str | None]:
    """The count of each group inside this one, at any depth."""
    for inner in group.get("groups", ()):
        yield inner.get("count")
        yield from _counts_within(inner)
