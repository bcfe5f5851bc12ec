"""The points in what `sniff` overhears."""

from collections.abc import Mapping
from dataclasses import replace

import modbus_aio as mb

from .._text import as_text, shortest
from .records import Format, Record

_BROADCAST = 0
_BIT_READS = (b"\x01", b"\x02")


class NamedValues:
    """A write's values come with its request, and a read's with its reply."""

    def __init__(self, profiles: Mapping[int, mb.Profile]) -> None:
        self._profiles = dict(profiles)
        if len(different := set(profiles.values())) == 1:
            self._profiles.setdefault(_BROADCAST, *different)
        # Each unit's unanswered request, until the unit is next heard.
        self._owed: dict[int, bytes] = {}

    def take(self, heard: mb.Overheard) -> dict[str, mb.Reading]:
        if heard.unit is None or not (profile := self._profiles.get(heard.unit)):
            return {}
        readings = {}
        if heard.kind == "request":
            readings = mb.decode_exchange(profile, heard.pdu)
        elif heard.kind == "silence" and heard.request:
            self._owed[heard.unit] = heard.request.pdu
        elif heard.kind == "reply":
            owed = self._owed.pop(heard.unit, b"")
            if heard.request and not _could_be_mistaken(owed, heard.request.pdu):
                readings = mb.decode_exchange(profile, heard.request.pdu, heard.pdu)
        return {
            name: replace(each, value=shortest(each.value, profile.points[name].type))
            for name, each in readings.items()
        }


def _could_be_mistaken(owed: bytes, asked: bytes) -> bool:
    """Whether a late reply to one read would look like the reply to another: it names no address."""
    return owed != asked and (owed[:1], _reply_size(owed)) == (asked[:1], _reply_size(asked))


def _reply_size(request: bytes) -> int:
    """In registers, or in bytes of bits."""
    count = int.from_bytes(request[3:5])
    return (count + 7) // 8 if request[:1] in _BIT_READS else count


def as_lines(readings: dict[str, mb.Reading]) -> list[str]:
    return [
        as_text(
            f"{name}: {each.error}" if each.error else f"{name} = {as_text(each.value)} {each.units}"
        ).rstrip()
        for name, each in readings.items()
    ]


def as_fields(readings: dict[str, mb.Reading], format: Format) -> Record:
    """JSON has the keys that `poll` gives."""
    if format is Format.CSV:
        return {"values": "; ".join(as_lines(readings))}
    return {
        "values": {name: each.value for name, each in readings.items()},
        "units": {name: each.units for name, each in readings.items() if each.units},
        "errors": {name: str(each.error) for name, each in readings.items() if each.error},
    }
