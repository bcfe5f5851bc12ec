"""What was probably meant by something that is no endpoint: a bare port or host, or another library's URL."""

import ipaddress
import os
import re
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

from ..hints import MisplacedOption, Numeral, compose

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
_UNIT = ("unit", "unit_id", "unitid", "slave", "slave_id", "slaveid", "device_id", "id")
_SERIAL_SCHEMES = ("rtu", "ascii", "serial")
_FRAMER = ("framer", "method")
# pyserial's and pymodbus's, for what is fixed or automatic here.
_NEEDLESS = (
    "xonxoff", "rtscts", "dsrdtr", "exclusive", "write_timeout", "inter_byte_timeout",
    "reconnect_delay", "reconnect_delay_max", "retry_on_empty", "broadcast_enable",
)  # fmt: skip

# With any of the colon and the slashes missing, the scheme must be one that no host is called.
_SCHEME = re.compile(r"([\w+-]+)://|(rtu|ascii|tcp|udp|tls|serial|rtu\+tcp)(?://|:(?!\d+$))", re.IGNORECASE)
_WINDOWS_PORT = re.compile(r"(?:/|\\\\\.\\)?(COM\d+):?", re.IGNORECASE)
_DEVICE = re.compile(r"(?:/*dev/|(?=tty[A-Z.]|cu\.))(.+)")


class Guess(NamedTuple):
    """`elsewhere` says what to do with each thing that had to be taken out of the URL."""

    url: str
    elsewhere: list[str]


def belongs_elsewhere(option: str) -> bool:
    return _our_name(option) in (*_CALL_OF, *_UNIT, *_FRAMER, *_NEEDLESS, "port")


def guess_url(given: object) -> Guess:
    """The URL may be no better than what was given, so the caller checks it."""
    text, _, query = _as_text(given).strip().partition("?")
    found = _SCHEME.match(text)
    scheme, place = ((found[1] or found[2]).lower(), text[found.end() :]) if found else ("", text)
    place = place.removeprefix("socket://")
    options, elsewhere, port = [], [], ""
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        if (name := _our_name(unquote(name))) in _FRAMER:
            scheme += "" if value.lower() == "socket" else f"+{value.lower()}"
        elif name == "port":
            port = f":{value}"
        elif belongs_elsewhere(name):
            elsewhere.append(_instead_of(name, unquote(value)))
        else:
            options.append(f"{name}={value}")
    with_rate = re.fullmatch(r"(.+)[:,@](\d+00)", place)
    if with_rate and _serial_port(with_rate[1]):
        place, options = with_rate[1], [f"baud={with_rate[2]}", *options]
    # After a serial scheme, any name without a port number is that of a serial port.
    is_named_port = scheme in _SERIAL_SCHEMES and not port and not re.search(r":\d+$|^[\d.]+$", place)
    if path := _serial_port(place) or (place if is_named_port else ""):
        url = f"{'ascii' if 'ascii' in scheme else 'rtu'}://{path}"
    else:
        place = place.strip("/")
        if with_unit := re.fullmatch(r"(.+)/(\d+)", place):
            place, elsewhere = with_unit[1], [_instead_of("unit", with_unit[2]), *elsewhere]
        is_host = re.fullmatch(r"[\w.:%\[\]-]+", place) and not place.isdigit() and "2217" not in scheme
        url = f"{_network_scheme(scheme, place)}://{_bracketed(place)}{port}" if is_host else ""
    return Guess(f"{url}?{'&'.join(options)}" if url and options else url, elsewhere)


def _as_text(given: object) -> str:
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
    if number := re.fullmatch(r"0*(\d+(?:\.\d+)?|(?<=0)x[0-9a-f]+)s?", text):
        return Numeral(text if "x" in text else number[1])
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if "," in text:
        return text.split(",")
    return text or None


def _serial_port(place: str) -> str:
    if found := _WINDOWS_PORT.fullmatch(place):
        return found[1].upper()
    if found := _DEVICE.fullmatch(place):
        return f"/dev/{found[1]}"
    is_host = re.fullmatch(r"/+([\w.-]+:\d+|[\d.]+)", place)
    return place if place.startswith(("/", "./", "../")) and not is_host else ""


def _network_scheme(scheme: str, place: str) -> str:
    if re.search("tls|ssl|mbaps|modbuss$", scheme) or (not scheme and place.endswith(":802")):
        return "tls"
    # pyserial's socket:// carries the serial line's own frames.
    framing = "ascii+" if "ascii" in scheme else "rtu+" if re.search("rtu|serial|socket", scheme) else ""
    return framing + ("udp" if "udp" in scheme else "tcp")


def _bracketed(host: str) -> str:
    # With a number at its end, nobody can tell an address from an address and a port.
    with suppress(ValueError):
        if ipaddress.IPv6Address(host) and not re.search(r":(502|802)$", host):
            return f"[{host}]"
    return host
