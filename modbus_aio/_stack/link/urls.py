"""Endpoint URLs: the schemes, and the options of each. A new scheme or option is listed here."""

import difflib
import math
import re
import string
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote, urlsplit

from ..framing.timing import Timing
from ..hints import joined
from .endpoint import DEFAULT_BAUD, Endpoint, Framing, Medium
from .url_guesses import belongs_elsewhere, guess_url

_CHARACTER_TIMEOUT = 1.0


def _choice(**values: Any) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if text.lower() not in values:
            raise ValueError(f"one of {', '.join(values)}")
        return values[text.lower()]

    return parse


def _number(kind: type[int] | type[float], lowest: float, highest: float, what: str) -> Callable[[str], Any]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            raise ValueError(what)
        return value

    return parse


def _character(text: str) -> int:
    code = ord(text) if len(text) == 1 else int(text, 16) if re.fullmatch("0[xX][0-9a-fA-F]{2}", text) else -1
    if not 0 <= code <= 0xFF:
        raise ValueError("one character, or its code as in 0x0A")
    return code


def _start_character(text: str) -> int:
    if chr(code := _character(text)) in f"{string.hexdigits}\r\n":
        raise ValueError("a character that no frame has in it")
    return code


_FLAGS = {
    "true": True,
    "false": False,
    "yes": True,
    "no": False,
    "on": True,
    "off": False,
    "1": True,
    "0": False,
}
_flag = _choice(**_FLAGS)
_seconds = _number(float, 0, 86400, "a number of seconds")
_positive_seconds = _number(float, 1e-6, 86400, "a number of seconds above 0")

_PARSERS: dict[str, Callable[[str], Any]] = {
    "baud": _number(int, 1, 2**31 - 1, "a whole number of bits per second"),
    "parity": _choice(n="N", e="E", o="O", m="M", s="S", none="N", even="E", odd="O", mark="M", space="S"),
    "bytesize": _choice(**{"7": 7, "8": 8}),
    "stopbits": _choice(**{"1": 1, "1.5": 1.5, "2": 2}),
    "echo": _flag,
    "rs485": _choice(**_FLAGS, software="software"),
    "rts": _flag,
    "dtr": _flag,
    "timing": _choice(adaptive="adaptive", strict="strict"),
    "t15": _positive_seconds,
    "t35": _positive_seconds,
    "slack": _positive_seconds,
    "char_timeout": _positive_seconds,
    "delimiter": _character,
    "reply_start": _start_character,
    "local_port": _number(int, 1, 65535, "a port number"),
    "connect_timeout": _positive_seconds,
    "connect_delay": _seconds,
    "keepalive": _number(int, 0, 32767, "a whole number of seconds, or 0 for none"),
    "verify": _flag,
    **dict.fromkeys(("ca", "cert", "key", "server_name"), str),
}

_CONNECT = ("connect_timeout", "connect_delay")
_PORT = ("baud", "parity", "bytesize", "stopbits", "echo", "rs485", "rts", "dtr", "t35", *_CONNECT)
_ASCII = ("char_timeout", "delimiter", "reply_start")
_UDP = (*_CONNECT, "local_port")
_TCP = (*_CONNECT, "keepalive")
_SCHEMES: dict[str, tuple[Framing, Medium, tuple[str, ...]]] = {
    "rtu": ("rtu", "serial", (*_PORT, "timing", "t15", "slack")),
    "ascii": ("ascii", "serial", (*_PORT, *_ASCII)),
    "tcp": ("mbap", "tcp", (*_TCP, "slack")),
    "udp": ("mbap", "udp", _UDP),
    "tls": ("mbap", "tls", (*_TCP, "slack", "ca", "cert", "key", "server_name", "verify")),
    "rtu+tcp": ("rtu", "tcp", (*_TCP, "baud", "echo", "slack")),
    "ascii+tcp": ("ascii", "tcp", (*_TCP, "baud", "echo", *_ASCII)),
    "rtu+udp": ("rtu", "udp", (*_UDP, "baud", "echo", "slack")),
}


def parse_endpoint(url: str, *, socket_slack: float = 1.0) -> Endpoint:
    """Raises ValueError with what is wrong, and what to do. `socket_slack` is the default on sockets."""
    try:
        return _parse(url, socket_slack)
    except (TypeError, ValueError) as error:
        raise type(error)(joined("; ", [str(error), _advice_for(url)])) from None


def _advice_for(given: object) -> str:
    """What to give in place of something that is no endpoint. It is empty if there is no good guess."""
    url, steps = guess_url(given)
    # Only a URL that works is offered.
    with suppress(ValueError):
        _parse(url, 1.0)
        steps = [f"use {url!r}", *steps]
    return joined(", and ", steps)


def _parse(url: str, socket_slack: float) -> Endpoint:
    if not isinstance(url, str):
        raise TypeError(f"the endpoint must be a URL in a string, not {type(url).__name__}")
    scheme, separator, rest = url.strip().partition("://")
    if not separator or scheme.lower() not in _SCHEMES:
        raise ValueError(
            f"{url!r} is not an endpoint such as rtu:///dev/ttyUSB0?baud=9600 or tcp://192.0.2.1:502; "
            f"the schemes are {', '.join(_SCHEMES)}"
        )
    scheme = scheme.lower()
    framing, medium, valid = _SCHEMES[scheme]
    place, _, query = rest.partition("?")
    options = _parse_options(scheme, query, valid)
    if medium == "serial":
        host, port = _port_path(scheme, place), 0
        options.setdefault("bytesize", 7 if framing == "ascii" else 8)
        options.setdefault("stopbits", 2 if options.get("parity") == "N" else 1)
        if framing == "rtu" and options["bytesize"] != 8:
            raise ValueError("RTU needs bytesize=8; only ASCII fits into 7 bits")
    else:
        host, port = _host_and_port(scheme, place, 802 if medium == "tls" else 502)
    times = _timing(framing, medium, options, socket_slack)
    settings = {name: value for name, value in options.items() if name in Endpoint.__dataclass_fields__}
    return Endpoint(scheme, framing, medium, host, port, times, query=query, **settings)


def with_options(url: str, **options: object) -> str:
    """The URL with these options in place of any that it has under the same names."""
    place, _, query = url.strip().partition("?")
    kept = [pair for pair in query.split("&") if pair and unquote(pair.partition("=")[0]) not in options]
    query = "&".join([*(f"{name}={value}" for name, value in options.items()), *kept])
    return f"{place}?{query}" if query else place


def _parse_options(scheme: str, query: str, valid: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, _, text = map(unquote, pair.partition("="))
        if name not in valid:
            guesses = [] if belongs_elsewhere(name) else difflib.get_close_matches(name.lower(), valid, n=1)
            raise ValueError(
                f"{scheme}:// has no option {name!r}{f' (did you mean {guesses[0]}?)' if guesses else ''}; "
                f"the valid ones are {', '.join(valid)}"
            )
        if name in options:
            raise ValueError(f"the option {name} is given twice")
        try:
            options[name] = _PARSERS[name](text)
        except ValueError as error:
            raise ValueError(f"the option {name} must be {error}, not {text!r}") from None
    return options


def _port_path(scheme: str, place: str) -> str:
    path = unquote(place)
    if not path:
        raise ValueError(f"the endpoint needs a port, as in {scheme}:///dev/ttyUSB0 or {scheme}://COM3")
    if "://" in path or re.fullmatch(r"[\w.-]+:\d+", path):
        raise ValueError(f"{path!r} is no serial port (a network converter is {scheme}+tcp://HOST:PORT)")
    return path


def _host_and_port(scheme: str, place: str, default_port: int) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{place}")
        port = default_port if parts.port is None else parts.port
        if parts.path.strip("/") or parts.fragment or parts.username is not None:
            raise ValueError("there is more than a host and a port")
        host = unquote(parts.hostname or "127.0.0.1")
        host.encode("idna")
    except ValueError as error:
        raise ValueError(
            f"{place!r} is not HOST:PORT, as in {scheme}://[::1]:{default_port}: {error}"
        ) from None
    return host, port


def _timing(framing: Framing, medium: Medium, options: Mapping[str, Any], socket_slack: float) -> Timing:
    if medium == "serial":
        bits = 1 + options["bytesize"] + (options.get("parity") != "N") + math.ceil(options["stopbits"])
        times = Timing.at(options.get("baud", DEFAULT_BAUD), bits)
    else:
        # A converter's baud rate says how long its line is busy. Gaps do not survive the network.
        character = Timing.at(options["baud"]).character if "baud" in options else 0.0
        times = Timing(character, slack=socket_slack)
    t35 = options.get("t35", times.t35)
    times = replace(times, t35=t35, t15=options.get("t15", min(times.t15, t35)), slack=max(times.slack, t35))
    if framing == "ascii":
        return replace(times, slack=options.get("char_timeout", _CHARACTER_TIMEOUT))
    times = replace(times, slack=options.get("slack", times.slack))
    if times.t35 < times.t15 or times.slack < times.t35:
        raise ValueError(
            f"t15 ({times.t15:g} s), t35 ({t35:g} s) and slack ({times.slack:g} s) must not decrease"
        )
    return times
