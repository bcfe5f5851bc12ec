"""Writes a profile as TOML, from the keys that it was made of. So a new key needs nothing here."""

from collections.abc import Mapping
from typing import Any

from ..toml_text import toml_document
from .model import PointModel

# The fields that a program can change in a `Point`, and that are saved under a key of the same name.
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
    """The TOML text of a profile, with any changes that a program has made to its points.

    Args:
        contents: The keys that the profile was made from.
        loaded: The points that those keys gave.
        points: The points that the profile has now.
    """
    originals = {_identity(point): point for point in loaded.values()}
    tables = {}
    for name, point in points.items():
        original = originals.get(_identity(point))
        if original is None or "points" not in contents:
            raise ValueError(
                f"the point {name!r} was not loaded with this profile, so it cannot be saved in it"
            )
        tables[name] = _with_changes(contents["points"][original.name], original, point)
    not_empty = {key: value for key, value in contents.items() if value}
    return toml_document(not_empty | {"points": tables})


def _identity(point: PointModel) -> int:
    """What a changed or renamed point shares with its original: the very same storage, or a sum's parts."""
    return id(point.storage or point.parts)


def _with_changes(keys: Mapping[str, Any], original: PointModel, point: PointModel) -> dict[str, Any]:
    """The original's keys, updated where the point differs from it. A key that is now None is dropped."""
    updated = dict(keys)
    for key in _CHANGEABLE:
        if getattr(point, key) != getattr(original, key):
            updated[key] = getattr(point, key)
    if (point.readable, point.writable) != (original.readable, original.writable):
        updated["access"] = ("r" if point.readable else "") + ("w" if point.writable else "")
    return {key: value for key, value in updated.items() if value is not None}
