"""Advice in the terms of a site file, for those who think in other programs' terms or in the library's."""

import ast
import re
from contextlib import suppress
from typing import Any

from ...._devices.profiles.toml_text import toml_value

_IN_THE_URL = 'it belongs in the line\'s url, as in url = "%s"'
_REMEDIES = {
    key: remedy
    for keys, remedy in {
        "address slave slave_id slave_address device_address device_id unit_id id": (
            "a device's id is its unit, as in unit = 1"
        ),
        "baud baudrate baud_rate parity stopbits bytesize": (
            _IN_THE_URL % "rtu:///dev/ttyUSB0?baud=9600&parity=N&stopbits=1&bytesize=8"
        ),
        "host ip port": _IN_THE_URL % "tcp://192.0.2.1:502" + ' or url = "rtu:///dev/ttyUSB0"',
        "scan_interval poll_interval interval": "each device has an interval in seconds, as in interval = 5",
        "url listen": "it belongs to a line, under [lines.NAME]",
    }.items()
    for key in keys.split()
}
_IN_MQTT = dict.fromkeys(("host", "port"), 'it belongs in the url, as in url = "mqtt://192.0.2.1:1883"')

# What follows a setting in a profile's error, with shell quoting.
_FOR_THE_COMMAND = re.compile(r""" \((?=--setting '?(\w+))(?:--setting (?:'[^']*'|"'"|[^\s()'"])+ ?)+\)""")
_ARGUMENT = re.compile(r"pass (\w+)=(.+?) to (open_master|open_slave|master\.unit)")
_UNIT = re.compile(r"choose the unit with master\.unit\((.+?)\)")
_NO_KEYS = ("functions", "on_frame", "ssl", "connect", "lazy", "register_width")


def remedy_for_key(place: tuple[str, ...], key: str) -> str:
    """For a key that the table at this place does not have."""
    if place[:1] == ("log",):
        return ""
    return (_IN_MQTT if place == ("mqtt",) else _REMEDIES).get(key, "")


def in_our_terms(message: str) -> str:
    """Has TOML where the library's message has Python or the command's options."""
    message = _ARGUMENT.sub(lambda found: _instead_of(*found.groups()), message)
    message = _UNIT.sub(lambda found: _instead_of("unit", found[1], "master.unit"), message)
    # Each piece of text but the last ends in the settings, and is followed by the first one's name.
    *pieces, last = _FOR_THE_COMMAND.split(message)
    return "".join(map(_ending_in_toml, pieces[::2], pieces[1::2])) + last


def _instead_of(key: str, python: str, call: str) -> str:
    if key in _NO_KEYS or call == "open_slave":
        return f"do without {key}"
    heading = "[lines.NAME]" if call == "open_master" else "[devices.NAME]"
    with suppress(SyntaxError, ValueError, TypeError):
        value = ast.literal_eval(python)
        key = f"{key} = {toml_value([value] if key == 'quirks' and isinstance(value, str) else value)}"
    return f"set {key} under {heading}"


def _ending_in_toml(text: str, first_key: str) -> str:
    for found in reversed(list(re.finditer(rf"\b{first_key}=", text))):
        with suppress(SyntaxError, ValueError, TypeError):
            call: Any = ast.parse(f"f({text[found.start() :]})", mode="eval").body
            settings = [
                f"{'profile_' * (each.arg == 'unit')}{each.arg} = {toml_value(ast.literal_eval(each.value))}"
                for each in call.keywords
            ]
            return text[: found.start()] + " and ".join(settings)
    return text
