"""The library's messages and figures in the terms of the command."""

import re

import typer

_MANUAL_NUMBER = (
    r'wire_address\(\d+, "(\d+)"\) gives the wire address (\d+), '
    r"for read_([a-z]+)\w* \(function \d\)(?: only| or \w+ \(function \d\))"
)
_NUMBERING = r'(?:set numbering to|choose the numbering) "?(\d+)"?'
_ENCODED = r'Codec\("(\w+)"(?:, (scale=[\d.e-]+))?\)\.encode\((\S+)\) gives \[([\d, ]+)\]'
_ARGUMENT = r"pass (\w+)=(.+?) to (?:open_master|open_slave|master\.unit)"
_UNIT = r"choose the unit with master\.unit\((.+?)\)"
_OTHER_NAMES = {"quirks": "--quirk", "register_width": "--width", "lazy": "--wait"}


def in_our_terms(message: str, context: typer.Context) -> str:
    """Names the command's option where the library names its argument."""
    flags = {flag for each in context.command.params for flag in each.opts}

    def instead_of(argument: str, value: str) -> str:
        flag = _OTHER_NAMES.get(argument, f"--{argument.replace('_', '-')}")
        if flag not in flags:
            return f"do without {argument}"
        values = re.findall(r"[\w.-]+", value)
        return f"give {flag}" if flag == "--wait" else f"give {' '.join(f'{flag} {each}' for each in values)}"

    if context.params.get("profile"):
        message = re.sub(r"set register_width=\d+", "give --setting addressing=value", message)
    else:
        message = message.replace("if the profile has a manual's numbers", "if that is a manual's number")
    if "--numbering" in flags:
        message = re.sub(_NUMBERING, r"give --numbering \1", message)
        message = re.sub(_MANUAL_NUMBER, r"give --numbering \1, or `\3 \2`", message)
    if not context.params.keys().isdisjoint(("url", "line_url")):
        message = re.sub(_ARGUMENT, lambda found: instead_of(*found.groups()), message)
        message = re.sub(_UNIT, lambda found: instead_of("unit", found[1]), message)
    message = re.sub(_MANUAL_NUMBER, r"it is \3:\2", message)
    message = re.sub(_ENCODED, _as_registers, message)
    return with_our_width(message)


def with_our_width(message: str) -> str:
    return message.replace("set register_width=", "give --width ")


def _as_registers(found: re.Match[str]) -> str:
    type_name, scale, value, registers = found.groups()
    return f"as {type_name}{f' with {scale}' if scale else ''}, {value} is {registers.replace(' ', '')}"


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else round(1000 * seconds, 3)
