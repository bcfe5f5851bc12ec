"""The definitions of the models, which pysunspec2 ships as JSON. None of its code is used."""

import json
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

# A model is its outermost group. A group has a name, points, and perhaps a count and further groups.
Group = dict[str, Any]


def definitions_folder() -> Traversable:
    try:
        return resources.files("sunspec2") / "models" / "json"
    except ImportError as error:
        advice = "SunSpec needs pysunspec2, from the extra maps (in a clone: pip install '.[maps]')"
        raise ImportError(advice, name="sunspec2") from error


def load_definitions(model_ids: set[int]) -> dict[int, Group]:
    """Of those models that have one. It reads files."""
    folder = definitions_folder()
    files = {each: folder / f"model_{each}.json" for each in model_ids}
    return {each: json.loads(file.read_bytes())["group"] for each, file in files.items() if file.is_file()}


def count_offsets(model: Group) -> dict[str, int]:
    """The points that say how often a group is repeated, with their distance from the model's id."""
    names, offsets, offset = set(_counts_within(model)), {}, 0
    for point in model["points"]:
        if point["name"] in names:
            offsets[point["name"]] = offset
        offset += point["size"]
    return offsets


def _counts_within(group: Group) -> Iterator[int | str | None]:
    for inner in group.get("groups", ()):
        yield inner.get("count")
        yield from _counts_within(inner)
