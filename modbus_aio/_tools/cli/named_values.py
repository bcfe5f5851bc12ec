"""Decodes the frames that `sniff` overhears into the points of a profile."""

from collections.abc import Mapping
from dataclasses import replace

import modbus_aio as mb

from ..._devices.text import as_text, shortest
from ..survey.with_profiles import certain_request
from .hint_rendering import CommandRenderer
from .records import Format, Record

_BROADCAST = 0


class NamedValues:
    """Finds the values of points in frames: a write's in its request, and a read's in its reply."""

    def __init__(self, profiles: Mapping[int, mb.Profile]) -> None:
        self._profiles = dict(profiles)
        different = set(profiles.values())
        if len(different) == 1:
            # A broadcast can be decoded only if all the units have the same profile.
            self._profiles.setdefault(_BROADCAST, different.pop())

    def take(self, heard: mb.Overheard) -> dict[str, mb.Reading]:
        """The readings in one frame. A reply has none unless it is certain which request it answers."""
        profile = None if heard.unit is None else self._profiles.get(heard.unit)
        if not profile:
            return {}
        readings = {}
        if heard.kind == "request":
            readings = mb.decode_exchange(profile, heard.pdu)
        elif request := certain_request(heard):
            readings = mb.decode_exchange(profile, request.pdu, heard.pdu)
        return {
            name: replace(each, value=shortest(each.value, profile.points[name].type))
            for name, each in readings.items()
        }


def as_lines(readings: dict[str, mb.Reading], renderer: CommandRenderer) -> list[str]:
    lines = []
    for name, reading in readings.items():
        if reading.error:
            line = f"{name}: {renderer.error(reading.error)}"
        else:
            line = f"{name} = {as_text(reading.value)} {reading.units}"
        lines.append(as_text(line).rstrip())
    return lines


def as_fields(readings: dict[str, mb.Reading], format: Format, renderer: CommandRenderer) -> Record:
    """The fields that the readings add to a frame's record. In JSON, they have the same keys as in `poll`."""
    if format is Format.CSV:
        return {"values": "; ".join(as_lines(readings, renderer))}
    return {
        "values": {name: each.value for name, each in readings.items()},
        "units": {name: each.units for name, each in readings.items() if each.units},
        "errors": {name: renderer.error(each.error) for name, each in readings.items() if each.error},
    }
