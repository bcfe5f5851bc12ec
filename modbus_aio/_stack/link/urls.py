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

# The default limit on a gap within an ASCII frame, in seconds (Modbus over Serial Line, section 2.5.2.1).
_CHARACTER_TIMEOUT = 1.0
# How long an unfinished frame from a socket is kept by default, in seconds.
_SOCKET_SLACK = 1.0
# The longest time that an option may give, in seconds. It is one day.
_LONGEST_TIME = 86400
_MODBUS_PORT = 502
_MODBUS_TLS_PORT = 802

# A function that turns an option's text into its value. Its ValueError says what the text should have been,
# in words that complete "the option must be ...".
_Parser = Callable[[str], Any]


def _choice(**values: Any) -> _Parser:
    """A parser that accepts the keywords' names in any case, and gives their values."""

    def parse(text: str) -> Any:
        if text.lower() not in values:
            raise ValueError(f"one of {', '.join(values)}")
        return values[text.lower()]

    return parse


def _number(kind: type[int] | type[float], lowest: float, highest: float, what: str) -> _Parser:
    """A parser for a number from `lowest` to `highest`. `what` describes such a number."""

    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            raise ValueError(what) from None
        if not lowest <= value <= highest:
            raise ValueError(what)
        return value

    return parse


def _character(text: str) -> int:
    """Parses a character of one byte, which is given as itself or as its code in hex."""
    if len(text) == 1 and ord(text) <= 0xFF:
        return ord(text)
    if re.fullmatch("0[xX][0-9a-fA-F]{2}", text):
        return int(text, 16)
    raise ValueError("one character, or its code as in 0x0A")


def _start_character(text: str) -> int:
    """Parses the character that begins an ASCII reply in place of the colon."""
    code = _character(text)
    if chr(code) in f"{string.hexdigits}\r\n":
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
_seconds = _number(float, 0, _LONGEST_TIME, "a number of seconds")
_positive_seconds = _number(float, 1e-6, _LONGEST_TIME, "a number of seconds above 0")

_PARSERS: dict[str, _Parser] = {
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

# Groups of options that several schemes share.
_CONNECT = ("connect_timeout", "connect_delay")
_SERIAL = ("baud", "parity", "bytesize", "stopbits", "echo", "rs485", "rts", "dtr", "t35", *_CONNECT)
_ASCII = ("char_timeout", "delimiter", "reply_start")
_UDP = (*_CONNECT, "local_port")
_TCP = (*_CONNECT, "keepalive")
# Each scheme's framing, medium and valid options.
_SCHEMES: dict[str, tuple[Framing, Medium, tuple[str, ...]]] = {
    "rtu": ("rtu", "serial", (*_SERIAL, "timing", "t15", "slack")),
    "ascii": ("ascii", "serial", (*_SERIAL, *_ASCII)),
    "tcp": ("mbap", "tcp", (*_TCP, "slack")),
    "udp": ("mbap", "udp", _UDP),
    "tls": ("mbap", "tls", (*_TCP, "slack", "ca", "cert", "key", "server_name", "verify")),
    "rtu+tcp": ("rtu", "tcp", (*_TCP, "baud", "echo", "slack")),
    "ascii+tcp": ("ascii", "tcp", (*_TCP, "baud", "echo", *_ASCII)),
    "rtu+udp": ("rtu", "udp", (*_UDP, "baud", "echo", "slack")),
}


def parse_endpoint(url: str, *, socket_slack: float = _SOCKET_SLACK) -> Endpoint:
    """Parses a URL. The error for a bad one says what is wrong, and what to give instead.

    `socket_slack` is the default of the option `slack` on a socket, in seconds.
    """
    try:
        return _parse(url, socket_slack)
    except (TypeError, ValueError) as error:
        raise type(error)(joined("; ", [str(error), _advice_for(url)])) from None


def _advice_for(given: object) -> str:
    """What to give in place of something that is no endpoint. It is empty if there is no good guess."""
    url, steps = guess_url(given)
    # Only a URL that works is offered.
    with suppress(ValueError):
        _parse(url, _SOCKET_SLACK)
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
        host = _port_path(scheme, place)
        port = 0
        # These are the standard's characters (Modbus over Serial Line, sections 2.5.1 and 2.5.2).
        options.setdefault("bytesize", 7 if framing == "ascii" else 8)
        options.setdefault("stopbits", 2 if options.get("parity") == "N" else 1)
        if framing == "rtu" and options["bytesize"] != 8:
            raise ValueError("RTU needs bytesize=8; only ASCII fits into 7 bits")
    else:
        host, port = _host_and_port(scheme, place, _MODBUS_TLS_PORT if medium == "tls" else _MODBUS_PORT)
    times = _timing(framing, medium, options, socket_slack)
    # The other options have gone into `times`.
    settings = {name: value for name, value in options.items() if name in Endpoint.__dataclass_fields__}
    return Endpoint(scheme, framing, medium, host, port, times, query=query, **settings)


def with_options(url: str, **options: object) -> str:
    """The URL with these options in place of any that it has under the same names."""
    place, _, query = url.strip().partition("?")
    pairs = [f"{name}={value}" for name, value in options.items()]
    for pair in filter(None, query.split("&")):
        name, _, _ = pair.partition("=")
        if unquote(name) not in options:
            pairs.append(pair)
    query = "&".join(pairs)
    return f"{place}?{query}" if query else place


def _parse_options(scheme: str, query: str, valid: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, _, text = map(unquote, pair.partition("="))
        if name not in valid:
            raise _unknown_option_error(scheme, name, valid)
        if name in options:
            raise ValueError(f"the option {name} is given twice")
        try:
            options[name] = _PARSERS[name](text)
        except ValueError as error:
            raise ValueError(f"the option {name} must be {error}, not {text!r}") from None
    return options


def _unknown_option_error(scheme: str, name: str, valid: tuple[str, ...]) -> ValueError:
    problem = f"{scheme}:// has no option {name!r}"
    similar = difflib.get_close_matches(name.lower(), valid, n=1)
    # A name that belongs elsewhere is no misspelling, and `guess_url` has better advice for it.
    if similar and not belongs_elsewhere(name):
        problem += f" (did you mean {similar[0]}?)"
    return ValueError(f"{problem}; the valid ones are {', '.join(valid)}")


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
        # This raises a ValueError now for a name that the resolver would refuse later.
        host.encode("idna")
    except ValueError as error:
        raise ValueError(
            f"{place!r} is not HOST:PORT, as in {scheme}://[::1]:{default_port}: {error}"
        ) from None
    return host, port


def _timing(framing: Framing, medium: Medium, options: Mapping[str, Any], socket_slack: float) -> Timing:
    """The link's times: the medium's defaults, changed by the options."""
    defaults = _default_timing(medium, options, socket_slack)
    t35 = options.get("t35", defaults.t35)
    # The defaults of t15 and slack give way to a t35 that the user has chosen.
    t15 = options.get("t15", min(defaults.t15, t35))
    if framing == "ascii":
        return replace(defaults, t15=t15, t35=t35, slack=options.get("char_timeout", _CHARACTER_TIMEOUT))
    slack = options.get("slack", max(defaults.slack, t35))
    if t35 < t15 or slack < t35:
        raise ValueError(f"t15 ({t15:g} s), t35 ({t35:g} s) and slack ({slack:g} s) must not decrease")
    return replace(defaults, t15=t15, t35=t35, slack=slack)


def _default_timing(medium: Medium, options: Mapping[str, Any], socket_slack: float) -> Timing:
    if medium == "serial":
        start_bits = 1
        parity_bits = 0 if options.get("parity") == "N" else 1
        bits = start_bits + options["bytesize"] + parity_bits + math.ceil(options["stopbits"])
        return Timing.at(options.get("baud", DEFAULT_BAUD), bits)
    # A converter's baud rate says how long its serial line is busy. There is no t15 or t35, because a network
    # does not preserve the gaps between bytes.
    character = Timing.at(options["baud"]).character if "baud" in options else 0.0
    return Timing(character, slack=socket_slack)
