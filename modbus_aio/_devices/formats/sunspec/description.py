"""Builds the description of a profile from all the models of one device."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ...profiles.description import FORMAT_VERSION, Description
from ...profiles.settings import MAX_READ_REGISTERS
from .definitions import Group
from .layout import HEADER, Model, PlacedPoint, place_points
from .point_keys import has_known_type, keys_of

# Where the marker "SunS" may be, the usual place first. The first model follows it.
BASES = (40000, 0, 50000)
MARKER = b"SunS"
MARKER_REGISTERS = 2
# The model id that ends the chain of models.
END = 0xFFFF
MAX_MODELS = 256

# A note about points that are left out names at most this many of them.
_MAX_NAMES_IN_NOTE = 8


def describe_models(
    models: Sequence[Model],
    definitions: Mapping[int, Group],
    settings: Mapping[str, Any],
    break_note: str | None = None,
) -> tuple[Description, list[str]]:
    """Returns the description of the models' points, and a note on each thing that had to be left out.

    The notes have no full stop, like any cause in a `Report`. The description lists them as unconfirmed,
    in whole sentences.

    Args:
        settings: The profile's settings that the user has given.
        break_note: Why the chain of models has no proper end, if it has none. The last model's length may
            then be wrong, so its points are marked as unconfirmed.
    """
    max_registers = settings.get("max_registers")
    builder = _Builder(max_registers if isinstance(max_registers, int) else MAX_READ_REGISTERS)
    seen: Counter[int] = Counter()
    for model in models:
        seen[model.id] += 1
        name = str(model.id) if seen[model.id] == 1 else f"{model.id}_{seen[model.id]}"
        if model.id not in definitions:
            builder.notes.append(f"Model {name} at {model.address} is left out, since it has no definition")
        elif break_note and model is models[-1]:
            doubt = "The chain of models breaks off after its model."
            builder.add(name, model, definitions[model.id], doubt)
        else:
            builder.add(name, model, definitions[model.id])
    unconfirmed = [f"{note}." for note in builder.notes]
    if break_note:
        unconfirmed.insert(0, break_note)
    contents = {
        "format": FORMAT_VERSION,
        "description": f"SunSpec models {', '.join(str(model.id) for model in models)}",
        "unconfirmed": unconfirmed,
        # Some devices refuse a read across the edge of a model, so each is a range with no gaps.
        "settings": {"max_gap": MAX_READ_REGISTERS, "write_multiple": True},
        "ranges": builder.ranges,
        "points": builder.points,
    }
    return Description(contents, lambda section, entry: ""), builder.notes


class _Builder:
    """Collects the ranges, the points and the notes of a description, one model at a time."""

    def __init__(self, max_registers: int) -> None:
        self._max_registers = max_registers
        self.ranges: dict[str, dict[str, int]] = {}
        self.points: dict[str, dict[str, Any]] = {}
        self.notes: list[str] = []

    def add(self, model_name: str, model: Model, definition: Group, doubt: str | None = None) -> None:
        """Adds a model's points. With a `doubt`, each of them is unconfirmed for that reason."""
        self.ranges[model_name] = {"first": model.address, "last": model.stop - 1}
        with_padding = list(place_points(model, definition))
        points = {each.name: each for each in with_padding if each.definition["type"] != "pad"}
        left_out: dict[str, list[str]] = {}
        for point in points.values():
            if cause := self._cause_to_leave_out(point, model, points):
                left_out.setdefault(cause, []).append(point.name)
            else:
                self.points[f"{model_name}.{point.name}"] = _point_keys(model_name, model, point, doubt)
        for cause, names in left_out.items():
            self.notes.append(f"Model {model_name}: left out, {cause}: {_shortened_list(names)}")
        spare_registers = model.stop - with_padding[-1].stop
        if spare_registers > 0:
            self.notes.append(
                f"Model {model_name}: its last {spare_registers} registers fit no definition, "
                "and are left out"
            )

    def _cause_to_leave_out(
        self, point: PlacedPoint, model: Model, points: Mapping[str, PlacedPoint]
    ) -> str | None:
        if point.stop > model.stop:
            return "since the device's model is shorter than its definition"
        needs_scale_factor = isinstance(point.definition.get("sf"), str)
        has_scale_factor = point.scale_factor and points[point.scale_factor].stop <= model.stop
        if needs_scale_factor and not has_scale_factor:
            return "since the device's model lacks the scale factor"
        if point.definition["size"] > self._max_registers:
            return "since it is more than one request can read"
        if not has_known_type(point.definition):
            return "since the type is unknown"
        return None


def _point_keys(model_name: str, model: Model, point: PlacedPoint, doubt: str | None) -> dict[str, Any]:
    """All of a point's keys: those from its definition, and those from its place on this device."""
    keys = {"address": point.address, **keys_of(point.definition)}
    if point.scale_factor:
        keys["exponent_from"] = f"{model_name}.{point.scale_factor}"
    if point.address < model.address + HEADER:
        keys["hidden"] = True
    if point.is_misaligned:
        doubt = "Its group's repeats do not add up to the model's length, so it may lie elsewhere."
        # A write could reach another point than the one that is meant.
        keys["access"] = "r"
    if doubt:
        keys["unconfirmed"] = doubt
    return keys


def _shortened_list(names: list[str]) -> str:
    text = ", ".join(names[:_MAX_NAMES_IN_NOTE])
    if len(names) > _MAX_NAMES_IN_NOTE:
        text += f" and {len(names) - _MAX_NAMES_IN_NOTE} more"
    return text
