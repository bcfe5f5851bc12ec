"""Guesses the URL that was meant by a bare port or host, or by another library's URL.

A guess is only offered in an error message. It is never opened.
"""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from ..hints import MisplacedOption, Numeral, compose

# Our name for each option that other libraries spell differently.
_RENAMED = {
    other: name
    for name, others in {
        "baud": "baudrate baud_rate speed",
        "bytesize": "byte_size databits data_bits",
        "stopbits": "stop_bits",
        "echo": "handle_local_echo",
        "ca": "cafile",
        "cert": "certfile",
        "key": "keyfile",
        "server_name": "server_hostname",
        "retries": "retry",
    }.items()
    for other in others.split()
}
# The settings that are no options of a URL, each with the call that takes it as an argument.
_CALL_OF = {
    name: call
    for call, names in {
        "open_master": "timeout retries retry_writes retry_busy guard delay turnaround max_in_flight "
        "max_queue max_age resync resync_always send_within quirks functions on_frame on_request "
        "ssl connect lazy",
        "open_slave": "authorize broadcast_to reply_delay max_connections max_pending idle_timeout grace",
        "master.unit": "priority register_width",
    }.items()
    for name in names.split()
}
# The names that people give to the unit id.
_UNIT = ("unit", "unit_id", "unitid", "slave", "slave_id", "slaveid", "device_id", "id")
_SERIAL_SCHEMES = ("rtu", "ascii", "serial")
# pymodbus's options for the framing, which is part of our scheme.
_FRAMER = ("framer", "method")
# Options of pyserial and pymodbus for things that are fixed or automatic here.
_NEEDLESS = (
    "xonxoff", "rtscts", "dsrdtr", "exclusive", "write_timeout", "inter_byte_timeout",
    "reconnect_delay", "reconnect_delay_max", "retry_on_empty", "broadcast_enable",
)  # fmt: skip

# Any word before "://" is a scheme. Before "//" or ":" alone, only a well-known scheme counts, since another
# word may be a host. So may a well-known one, if only a port number follows, as in "tcp:502".
_SCHEME = re.compile(r"([\w+-]+)://|(rtu|ascii|tcp|udp|tls|serial|rtu\+tcp)(?://|:(?!\d+$))", re.IGNORECASE)
# COM3, also as /COM3, \\.\COM3 or COM3:. The group is the name alone.
_WINDOWS_PORT = re.compile(r"(?:/|\\\\\.\\)?(COM\d+):?", re.IGNORECASE)
# /dev/ttyUSB0 with any number of leading slashes, or a bare ttyUSB0 or cu.usbserial. The group is the name.
_DEVICE = re.compile(r"(?:/*dev/|(?=tty[A-Z.]|cu\.))(.+)")


class Guess(NamedTuple):
    """The URL that was probably meant, and what else the user has to change."""

    # The URL is empty if there is no guess.
    url: str
    # One piece of advice for each setting that had to be taken out of the URL.
    elsewhere: list[str]


@dataclass
class _Draft:
    """The parts of a URL, while they are being corrected."""

    # In lower case, and not necessarily one of ours. It is empty if none was given.
    scheme: str
    # What stands between the scheme and the options: a serial port, or a host and perhaps its port number.
    place: str
    # Such as ":502", if the port number was given as an option.
    port_suffix: str = ""
    # The options that stay in the URL, each as "name=value".
    options: list[str] = field(default_factory=list)
    elsewhere: list[str] = field(default_factory=list)


def belongs_elsewhere(option: str) -> bool:
    """Whether this is a setting that we know, but that is not given as an option of a URL."""
    return _our_name(option) in (*_CALL_OF, *_UNIT, *_FRAMER, *_NEEDLESS, "port")


def guess_url(given: object) -> Guess:
    """Guesses what was meant. The URL may be no better than what was given, so the caller checks it."""
    text, _, query = _as_text(given).strip().partition("?")
    draft = _split_scheme(text)
    _sort_options(draft, query)
    _move_baud_rate(draft)
    url = _serial_url(draft)
    if not url:
        draft.place = draft.place.strip("/")
        _move_unit_id(draft)
        url = _network_url(draft)
    if url and draft.options:
        url += "?" + "&".join(draft.options)
    return Guess(url, draft.elsewhere)


def _split_scheme(text: str) -> _Draft:
    scheme = ""
    if found := _SCHEME.match(text):
        scheme = (found[1] or found[2]).lower()
        text = text[found.end() :]
    # pyserial's own URL may follow our scheme, as in rtu://socket://host:4001.
    return _Draft(scheme, text.removeprefix("socket://"))


def _sort_options(draft: _Draft, query: str) -> None:
    """Puts each option where it belongs: into the scheme, the port number, the advice or our options."""
    for pair in filter(None, query.split("&")):
        given_name, _, value = pair.partition("=")
        name = _our_name(unquote(given_name))
        if name in _FRAMER:
            # pymodbus's framer "socket" is MBAP, which our network schemes have by default.
            if value.lower() != "socket":
                draft.scheme += f"+{value.lower()}"
        elif name == "port":
            draft.port_suffix = f":{value}"
        elif belongs_elsewhere(name):
            draft.elsewhere.append(_instead_of(name, unquote(value)))
        else:
            draft.options.append(f"{name}={value}")


def _move_baud_rate(draft: _Draft) -> None:
    """Turns a baud rate after a serial port, as in COM3:9600, into an option."""
    found = re.fullmatch(r"(.+)[:,@](\d+00)", draft.place)
    if found and _serial_port(found[1]):
        draft.place = found[1]
        draft.options.insert(0, f"baud={found[2]}")


def _move_unit_id(draft: _Draft) -> None:
    """Turns a unit id after a host, as in plc:502/7, into advice."""
    if found := re.fullmatch(r"(.+)/(\d+)", draft.place):
        draft.place = found[1]
        draft.elsewhere.insert(0, _instead_of("unit", found[2]))


def _serial_url(draft: _Draft) -> str:
    """The URL without its options, or an empty text if the place is no serial port."""
    path = _serial_port(draft.place)
    # After a serial scheme, any name is that of a serial port, unless it has a port number or is an address.
    looks_like_host = draft.port_suffix or re.search(r":\d+$|^[\d.]+$", draft.place)
    if not path and draft.scheme in _SERIAL_SCHEMES and not looks_like_host:
        path = draft.place
    if not path:
        return ""
    scheme = "ascii" if "ascii" in draft.scheme else "rtu"
    return f"{scheme}://{path}"


def _network_url(draft: _Draft) -> str:
    """The URL without its options, or an empty text if there is no host that we could reach."""
    if "2217" in draft.scheme:
        # None of our schemes speaks the protocol of pyserial's rfc2217://.
        return ""
    if draft.place.isdigit() or not re.fullmatch(r"[\w.:%\[\]-]+", draft.place):
        return ""
    return f"{_network_scheme(draft.scheme, draft.place)}://{_bracketed(draft.place)}{draft.port_suffix}"


def _as_text(given: object) -> str:
    """The text for what was given in place of a URL, such as a path or a (host, port) pair."""
    match given:
        case str():
            return given
        case os.PathLike():
            path = os.fsdecode(given).replace("%", "%25").replace("?", "%3F")
            return path if _serial_port(path) else f"./{path}"
        case bytes():
            return os.fsdecode(given)
        case ipaddress.IPv4Address() | ipaddress.IPv6Address():
            return str(given)
        case [host, int() | str() as port, *_]:
            return f"{_bracketed(str(host))}:{port}"
    return ""


def _our_name(option: str) -> str:
    name = option.lower().replace("-", "_")
    return _RENAMED.get(name, name)


def _instead_of(name: str, text: str) -> str:
    """What to do with an option that does not belong in a URL."""
    if name in _UNIT:
        return compose(MisplacedOption("master.unit", "unit", _value_of(text)))
    if name in _NEEDLESS:
        return f"do without {name}"
    return compose(MisplacedOption(_CALL_OF[name], name, _value_of(text)))


def _value_of(text: str) -> Numeral | bool | str | list[str] | None:
    """The value that an option's text stands for. A time such as 500ms or 2s becomes a number of seconds."""
    if milliseconds := re.fullmatch(r"(\d+)ms", text):
        return Numeral(f"{int(milliseconds[1]) / 1000:g}")
    # This matches a decimal number without its leading zeros and its unit "s", or a number such as 0x11.
    if number := re.fullmatch(r"0*(\d+(?:\.\d+)?|(?<=0)x[0-9a-f]+)s?", text):
        return Numeral(text if "x" in text else number[1])
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if "," in text:
        return text.split(",")
    return text or None


def _serial_port(place: str) -> str:
    """The usual spelling of the serial port that `place` names, or an empty text if it names none."""
    if found := _WINDOWS_PORT.fullmatch(place):
        return found[1].upper()
    if found := _DEVICE.fullmatch(place):
        return f"/dev/{found[1]}"
    is_path = place.startswith(("/", "./", "../"))
    is_host_after_slashes = re.fullmatch(r"/+([\w.-]+:\d+|[\d.]+)", place)
    return place if is_path and not is_host_after_slashes else ""


def _network_scheme(scheme: str, place: str) -> str:
    """Our scheme for another library's. If none was given, the port number 802 suggests TLS."""
    if re.search("tls|ssl|mbaps|modbuss$", scheme):
        return "tls"
    if not scheme and place.endswith(":802"):
        return "tls"
    medium = "udp" if "udp" in scheme else "tcp"
    if "ascii" in scheme:
        return f"ascii+{medium}"
    # pyserial's socket:// carries the serial line's own frames.
    if re.search("rtu|serial|socket", scheme):
        return f"rtu+{medium}"
    return medium


def _bracketed(host: str) -> str:
    """Puts an IPv6 address in brackets, as a URL needs it. Any other host stays as it is."""
    try:
        ipaddress.IPv6Address(host)
    except ValueError:
        return host
    if re.search(r":(502|802)$", host):
        # The end may be a Modbus port number or a part of the address, and nobody can tell which.
        return host
    return f"[{host}]"
