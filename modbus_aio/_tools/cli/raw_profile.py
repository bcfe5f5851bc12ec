"""A run of addresses as a profile, so that raw registers are polled like any other points."""

from typing import Any

import modbus_aio as mb

from ..._stack.errors import message_of
from ..._stack.hints import Subject, without
from .raw_address import Place


def raw_profile(place: Place, addresses: int) -> mb.Profile:
    """Each point is named by its address, in the user's numbering. Many points take some seconds."""
    settings = {"table": place.table}
    ranges = {}
    if place.width != 2 and not place.holds_bits:
        settings["addressing"] = "value"
        last = place.address + addresses - 1
        ranges["all"] = {"first": place.address, "last": last, "type": f"bytes[{place.width}]"}
    keys = _point_keys(place, addresses)
    points = {
        str(place.number + offset): {"address": place.address + offset, **keys}
        for offset in range(0, addresses, place.step or addresses)
    }
    contents = {"format": 1, "name": place.table, "settings": settings, "ranges": ranges, "points": points}
    try:
        return mb.Profile.from_dict(contents)
    except mb.ProfileError as error:
        # The user gave no profile, so its name and its points would mean nothing.
        raise ValueError(without(Subject, message_of(error))) from None


def _point_keys(place: Place, addresses: int) -> dict[str, Any]:
    """The keys that all the points have in common."""
    if place.holds_bits:
        # The enum makes a bit read as 0 or 1, as it does in `read`.
        return {"type": "bool", "enum": {0: 0, 1: 1}}
    # A string or bytes of no stated length takes all the addresses.
    type_name = place.codec.type if place.step else f"{place.codec.type}[{addresses * place.width}]"
    return {"type": type_name, "order": place.order, "scale": place.scale}
