"""Writes a profile as TOML, from the keys that it was made of. So a new key needs nothing here."""

from collections.abc import Mapping
from typing import Any

from ..toml_text import toml_document
from .model import PointModel

# What a program can change in a `Point`, and has the same name as a key.
_CHANGEABLE = (
    "units",
    "units_from",
    "polled",
    "hidden",
    "description",
    "unconfirmed",
    "interval",
    "device_class",
)


def profile_text(
    contents: Mapping[str, Any], loaded: Mapping[str, PointModel], points: Mapping[str, PointModel]
) -> str:
    """`loaded` are the points that `contents` gave, and `points` those that the profile has now."""
    # A point that a program has changed or renamed keeps its storage, and a sum keeps its parts.
    origins = {id(point.storage or point.parts): point for point in loaded.values()}
    tables = {}
    for name, point in points.items():
        origin = origins.get(id(point.storage or point.parts))
        if not origin or "points" not in contents:
            raise ValueError(
                f"the point {name!r} was not loaded with this profile, so it cannot be saved in it"
            )
        tables[name] = _with_changes(contents["points"][origin.name], origin, point)
    return toml_document({key: value for key, value in contents.items() if value} | {"points": tables})


def _with_changes(keys: Mapping[str, Any], origin: PointModel, point: PointModel) -> dict[str, Any]:
    changes = {key: getattr(point, key) for key in _CHANGEABLE if getattr(point, key) != getattr(origin, key)}
    if (point.readable, point.writable) != (origin.readable, origin.writable):
        changes["access"] = "r" * point.readable + "w" * point.writable
    return {key: value for key, value in {**keys, **changes}.items() if value is not None}
