"""A run of addresses as a profile, so that raw registers are polled like any other points."""

import json
import re
import tempfile
from pathlib import Path

import modbus_aio as mb

from .raw_address import Place


def raw_profile(place: Place, addresses: int) -> mb.Profile:
    """Each point is named by its address, in the user's numbering. It blocks."""
    step = place.step or addresses
    if place.holds_bits:
        keys = 'type = "bool", enum = { 0 = 0, 1 = 1 }'
    else:
        type_name = place.codec.type if place.step else f"{place.codec.type}[{addresses * place.width}]"
        keys = f'type = "{type_name}", order = {json.dumps(place.order)}, scale = {place.scale!r}'
    lines = ["format = 1", f'settings.table = "{place.table}"']
    if place.width != 2 and not place.holds_bits:
        ends = f"first = {place.address}, last = {place.address + addresses - 1}"
        lines += [
            'settings.addressing = "value"',
            f'ranges.all = {{ {ends}, type = "bytes[{place.width}]" }}',
        ]
    lines += [
        f"points.{place.number + at} = {{ address = {place.address + at}, {keys} }}"
        for at in range(0, addresses, step)
    ]
    # Profiles come only from files.
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"{place.table}.toml")
        file.write_text("\n".join(lines), "utf-8")
        try:
            return mb.load_profile(file)
        except mb.ProfileError as error:
            # The file and its lines mean nothing to the user.
            raise ValueError(re.sub(rf"{re.escape(str(file))}[^:]*: ", "", str(error))) from None
