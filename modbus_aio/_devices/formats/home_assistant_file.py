"""The `modbus:` section of a Home Assistant configuration. Its hosts and ports are never looked at."""

from collections.abc import Iterator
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

_KINDS = {
    "sensors": sensor,
    "binary_sensors": binary_sensor,
    "switches": switch,
    "fans": switch,
    "lights": light,
    "covers": cover,
    "climates": climate,
}
_USUAL_HUB = "modbus_hub"
_ONLY_IN_SENSORS = ("data_type", "unit_of_measurement", "state_class", "scale")


class _Found(NamedTuple):
    hub: str
    kind: str
    entity: Entity


def _describe(source: Source, report: Report) -> Description:
    hubs = _hubs(parse_yaml(source.text, report), report)
    found = [each for hub in hubs for each in _entities(hub, report)]
    found = _of_one_device(found, source.options, report)
    entries = ((each.kind, entry) for each in found for entry in _entries(each, report))
    described = describe_entries(_told_apart_by_kind(list(islice(entries, MAX_POINTS + 1))), report)
    if ways := {way for each in found for way in each.entity.writes_multiple}:
        if any(ways):
            described.contents["settings"]["write_multiple"] = True
        if len(ways) > 1 and "write_multiple" not in source.settings:
            report.warn("some entities write with function 15 or 16, so all points do: see write_multiple")
    return described


def _told_apart_by_kind(entries: list[tuple[str, Entry]]) -> Iterator[Entry]:
    """A switch and a sensor may share both a name and an address."""

    def identity(entry: Entry) -> tuple[object, ...]:
        return entry.name, *(entry.keys.get(key) for key in ("table", "address", "bit"))

    kinds: dict[tuple[object, ...], set[str]] = {}
    for kind, entry in entries:
        kinds.setdefault(identity(entry), set()).add(kind)
    for kind, entry in entries:
        yield replace(entry, name=f"{kind}.{entry.name}") if len(kinds[identity(entry)]) > 1 else entry


def _of_one_device(found: list[_Found], options: Options, report: Report) -> list[_Found]:
    def by_hub(some: list[_Found]) -> list[_Found]:
        return pick("hub", options.hub, some, lambda each: [each.hub], report)

    def by_unit(some: list[_Found]) -> list[_Found]:
        return pick("unit", options.unit, some, lambda each: each.entity.unit_names, report)

    # A unit that is given may settle the hub too.
    return (
        by_hub(by_unit(found)) if options.hub is None and options.unit is not None else by_unit(by_hub(found))
    )


def _hubs(top: Any, report: Report) -> list[Any]:
    """The file may be a whole configuration, a package, or what one of those includes."""
    if sections := list(_sections(top)):
        if others := [key for key in top if key.split()[:1] != ["modbus"]] if isinstance(top, Block) else []:
            report.leave_out(f"the sections {others!r:.200}, with any value that they work out or write")
        return [hub for section in sections for hub in _listed(section)]
    blocks = [each for each in _listed(top) if isinstance(each, Block)]
    if any(not block.keys().isdisjoint(_KINDS) for block in blocks):
        return _listed(top)
    if any("address" in block and not block.keys().isdisjoint(_ONLY_IN_SENSORS) for block in blocks):
        return [Block(sensors=top)]
    keys = list(dict.fromkeys(key for block in blocks for key in block))
    raise FileError(f"it has no section modbus, and no list of hubs or sensors; its keys are {keys!r:.300}")


def _sections(node: Any) -> Iterator[Any]:
    for key, value in node.items() if isinstance(node, Block) else ():
        # Home Assistant allows a label after a section's name. A package may be called modbus too.
        if key.split()[:1] == ["modbus"] and not (isinstance(value, Block) and "modbus" in value):
            yield value
        else:
            yield from _sections(value)


def _listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [] if node is None else [node]


def _entities(hub: Any, report: Report) -> Iterator[_Found]:
    if not isinstance(hub, Block):
        report.bad_row(_why_not_read("a hub", hub), "")
        return
    name = hub.get("name") or _USUAL_HUB
    name = name.text if isinstance(name, Tagged) else name if isinstance(name, str) else _USUAL_HUB
    for kind, value in hub.items():
        if kind not in _KINDS:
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
    entity = found.entity
    with as_bad_row(report, point_at(entity.place, entity.name)):
        points = list(_KINDS[found.kind](entity))
        common = entity.finish()
        return [Entry(entity.place, f"{entity.name} {part}".strip(), keys | common) for part, keys in points]
    return []


FORMAT = FileFormat(suffixes=(".yaml", ".yml"), describe=_describe, options=("hub", "unit", "skip_bad_rows"))
