"""The description of all the models of a device."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ...profiles.description import FORMAT_VERSION, Description
from ...profiles.settings import MAX_READ_REGISTERS
from .definitions import Group
from .layout import HEADER, Model, Placed, place_points
from .point_keys import has_known_type, keys_of

# Where the marker "SunS" may be, the usual place first. The first model follows it.
BASES = (40000, 0, 50000)
MARKER, MARKER_REGISTERS = b"SunS", 2
END = 0xFFFF
MAX_MODELS = 256

_MOST_NAMES = 8


def describe_models(
    models: Sequence[Model],
    definitions: Mapping[int, Group],
    settings: Mapping[str, Any],
    doubts: Sequence[str] = (),
    *,
    last_in_doubt: str = "",
) -> Description:
    """What is left out is listed as unconfirmed, after the `doubts`. `settings` are the caller's own."""
    most = settings.get("max_registers")
    builder = _Builder(most if isinstance(most, int) else MAX_READ_REGISTERS)
    seen: Counter[int] = Counter()
    for model in models:
        seen[model.id] += 1
        name = str(model.id) if seen[model.id] == 1 else f"{model.id}_{seen[model.id]}"
        if model.id in definitions:
            builder.add(name, model, definitions[model.id], last_in_doubt if model is models[-1] else "")
        else:
            builder.notes.append(f"Model {name} at {model.address} is left out, since it has no definition.")
    contents = {
        "format": FORMAT_VERSION,
        "description": f"SunSpec models {', '.join(str(model.id) for model in models)}",
        "unconfirmed": [*doubts, *builder.notes],
        # Some devices refuse a read across the edge of a model, so each is a range with no gaps.
        "settings": {"max_gap": MAX_READ_REGISTERS, "write_multiple": True},
        "ranges": builder.ranges,
        "points": builder.points,
    }
    return Description(contents, lambda section, entry: "")


class _Builder:
    def __init__(self, most_registers: int) -> None:
        self._most_registers = most_registers
        self.ranges: dict[str, dict[str, int]] = {}
        self.points: dict[str, dict[str, Any]] = {}
        self.notes: list[str] = []

    def add(self, name: str, model: Model, definition: Group, doubt: str) -> None:
        self.ranges[name] = {"first": model.address, "last": model.stop - 1}
        everything = list(place_points(model, definition))
        placed = {each.name: each for each in everything if each.definition["type"] != "pad"}
        left_out: dict[str, list[str]] = {}
        for point in placed.values():
            if cause := self._why_not(point, model, placed):
                left_out.setdefault(cause, []).append(point.name)
            else:
                self.points[f"{name}.{point.name}"] = self._keys(name, model, point, doubt)
        for cause, names in left_out.items():
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            self.notes.append(f"Model {name}: left out, {cause}: {', '.join(names[:_MOST_NAMES])}{more}.")
        if (spare := model.stop - everything[-1].stop) > 0:
            self.notes.append(
                f"Model {name}: its last {spare} registers fit no definition, and are left out."
            )

    def _why_not(self, point: Placed, model: Model, placed: Mapping[str, Placed]) -> str | None:
        if point.stop > model.stop:
            return "since the device's model is shorter than its definition"
        if isinstance(point.definition.get("sf"), str) and (
            not point.factor or placed[point.factor].stop > model.stop
        ):
            return "since the device's model lacks the scale factor"
        if point.definition["size"] > self._most_registers:
            return "since it is more than one request can read"
        return None if has_known_type(point.definition) else "since the type is unknown"

    def _keys(self, name: str, model: Model, point: Placed, doubt: str) -> dict[str, Any]:
        keys = {"address": point.address, **keys_of(point.definition)}
        if point.factor:
            keys["exponent_from"] = f"{name}.{point.factor}"
        if point.address < model.address + HEADER:
            keys["hidden"] = True
        if point.doubtful:
            doubt = "Its group's repeats do not add up to the model's length, so it may lie elsewhere."
            keys["access"] = "r"
        return keys | {"unconfirmed": doubt} if doubt else keys
