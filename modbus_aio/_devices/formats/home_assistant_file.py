"""Loads the `modbus:` section of a Home Assistant configuration. Its hosts and ports are ignored."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from ..profiles.checking import MAX_POINTS
from ..profiles.description import Description
from ..profiles.report import Report, point_at
from .file_error import FileError
from .file_format import FileFormat, Source
from .home_assistant.controls import climate, cover, light, switch
from .home_assistant.entity import Entity
from .home_assistant.sensors import binary_sensor, sensor
from .options import Options
from .point_list import Entry, as_bad_row, describe_entries, pick
from .yaml_tree import Block, Tagged, parse_yaml

# For each list of entities that a hub may have, the function that gives an entity's points.
_KINDS = {
    "sensors": sensor,
    "binary_sensors": binary_sensor,
    "switches": switch,
    "fans": switch,
    "lights": light,
    "covers": cover,
    "climates": climate,
}
# The name of a hub that gives none.
_DEFAULT_HUB = "modbus_hub"
# These keys show that a file which is just a list of entities is a list of sensors.
_ONLY_IN_SENSORS = ("data_type", "unit_of_measurement", "state_class", "scale")


class _Found(NamedTuple):
    """An entity, with the name of its hub and the list that it is in, such as "sensors"."""

    hub: str
    kind: str
    entity: Entity


def _describe(source: Source, report: Report) -> Description:
    hubs = _hubs(parse_yaml(source.text, report), report)
    found = [each for hub in hubs for each in _entities(hub, report)]
    found = _of_one_device(found, source.options, report)
    entries = ((each.kind, entry) for each in found for entry in _entries(each, report))
    # One entry beyond the limit is enough for `describe_entries` to refuse the file.
    limited = list(islice(entries, MAX_POINTS + 1))
    described = describe_entries(_told_apart_by_kind(limited), report)
    has_multiple_writes = any(True in each.entity.writes_multiple for each in found)
    has_single_writes = any(False in each.entity.writes_multiple for each in found)
    if has_multiple_writes:
        described.contents["settings"]["write_multiple"] = True
        if has_single_writes and "write_multiple" not in source.settings:
            report.warn("some entities write with function 15 or 16, so all points do: see write_multiple")
    return described


def _told_apart_by_kind(entries: list[tuple[str, Entry]]) -> Iterator[Entry]:
    """Puts the kind before the name where, say, a switch and a sensor share both a name and an address."""

    def identity(entry: Entry) -> tuple[object, ...]:
        return entry.name, *(entry.keys.get(key) for key in ("table", "address", "bit"))

    kinds: dict[tuple[object, ...], set[str]] = {}
    for kind, entry in entries:
        kinds.setdefault(identity(entry), set()).add(kind)
    for kind, entry in entries:
        if len(kinds[identity(entry)]) > 1:
            yield replace(entry, name=f"{kind}.{entry.name}")
        else:
            yield entry


def _of_one_device(found: list[_Found], options: Options, report: Report) -> list[_Found]:
    """The entities of the one hub and unit that the profile is to describe."""

    def by_hub(some: list[_Found]) -> list[_Found]:
        return pick("hub", options.hub, some, lambda each: [each.hub], report)

    def by_unit(some: list[_Found]) -> list[_Found]:
        return pick("unit", options.unit, some, lambda each: each.entity.unit_names, report)

    if options.hub is None and options.unit is not None:
        # The unit may be on only one of the hubs, and then the user need not name that.
        return by_hub(by_unit(found))
    return by_unit(by_hub(found))


def _hubs(top: Any, report: Report) -> list[Any]:
    """Finds the hubs. The file may be a whole configuration, a package, or a list of hubs or of sensors."""
    if sections := list(_modbus_sections(top)):
        others = [key for key in top if not _is_modbus_key(key)]
        if others:
            report.leave_out(f"the sections {others!r:.200}, with any value that they work out or write")
        return [hub for section in sections for hub in _listed(section)]
    blocks = [each for each in _listed(top) if isinstance(each, Block)]
    if any(_has_any(block, _KINDS) for block in blocks):
        return _listed(top)
    if any("address" in block and _has_any(block, _ONLY_IN_SENSORS) for block in blocks):
        return [Block(sensors=top)]
    keys = list(dict.fromkeys(key for block in blocks for key in block))
    raise FileError(f"it has no section modbus, and no list of hubs or sensors; its keys are {keys!r:.300}")


def _has_any(block: Block, keys: Iterable[str]) -> bool:
    return any(key in block for key in keys)


def _modbus_sections(node: Any) -> Iterator[Any]:
    """The contents of each `modbus:` section in a mapping, at any depth."""
    if not isinstance(node, Block):
        return
    for key, value in node.items():
        # A package may be called modbus too, and then has the real section inside it.
        is_package = isinstance(value, Block) and "modbus" in value
        if _is_modbus_key(key) and not is_package:
            yield value
        else:
            yield from _modbus_sections(value)


def _is_modbus_key(key: str) -> bool:
    """Home Assistant allows a label after a section's name, as in `modbus meters:`."""
    return key.split()[:1] == ["modbus"]


def _listed(node: Any) -> list[Any]:
    """Where a list is expected, Home Assistant also accepts a single item, or nothing."""
    if node is None:
        return []
    return node if isinstance(node, list) else [node]


def _hub_name(hub: Block) -> str:
    name = hub.get("name")
    if isinstance(name, Tagged):
        return name.text
    if name and isinstance(name, str):
        return name
    return _DEFAULT_HUB


def _entities(hub: Any, report: Report) -> Iterator[_Found]:
    if not isinstance(hub, Block):
        report.bad_row(_why_not_read("a hub", hub), "")
        return
    name = _hub_name(hub)
    for kind, value in hub.items():
        if kind not in _KINDS:
            # The hub's other keys, such as its host, have single values and are ignored.
            if isinstance(value, list):
                report.bad_row(f"{kind!r:.60} is none of {', '.join(_KINDS)}", f"line {hub.line}")
            continue
        for block in _listed(value):
            if isinstance(block, Block):
                yield _Found(name, kind, Entity(block, report))
            else:
                report.bad_row(_why_not_read(f"one of the {kind}", block), f"line {hub.line}")


def _why_not_read(what: str, node: Any) -> str:
    if isinstance(node, Tagged):
        return f"{what} is {str(node)!r:.80}, and tags are never resolved: load that file itself"
    return f"{what} is no mapping of keys and values"


def _entries(found: _Found, report: Report) -> list[Entry]:
    """The points of one entity. If it has a fault, that is reported and there are none."""
    entity = found.entity
    with as_bad_row(report, point_at(entity.place, entity.name)):
        points = list(_KINDS[found.kind](entity))
        common = entity.finish()
        return [Entry(entity.place, f"{entity.name} {part}".strip(), keys | common) for part, keys in points]
    return []


FORMAT = FileFormat(suffixes=(".yaml", ".yml"), describe=_describe, options=("hub", "unit", "skip_bad_rows"))
