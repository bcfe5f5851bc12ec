"""Says why a port could not be opened."""

import errno
import os
import re

from ...errors import LinkError
from ...hints import CannotOpen, compose
from ...link.endpoint import Endpoint
from ...link.url_guesses import guess_url

_BUSY = "the port is busy (stop the other program that uses it)"
_CAUSES = {
    errno.ENOENT: "there is no such port (is the adapter plugged in?)",
    errno.EACCES: "permission denied (join the group that owns the port, often dialout)",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}
_OURS = (
    "the port is busy, since this very process has it open{} (open it once and share that: one master "
    "serves any number of tasks and units, and one slave any number of units)"
)
_RENAMED = (
    "there is no such port (is the adapter plugged in? It can come back under another number, "
    "so use its path under /dev/serial/by-id/)"
)
# File or path not found; access denied, which is how Windows says that a port is open; sharing violation.
_WINDOWS_CODES = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY}


def opening_error(endpoint: Endpoint, error: BaseException, held_as: str = "") -> LinkError:
    """`held_as` is the name by which this process has the port open, if it has."""
    number = _errno_of(error)
    if held_as and _CAUSES.get(number) == _BUSY:
        cause = _OURS.format("" if held_as == endpoint.host else f" as {held_as}")
    elif number == errno.ENOENT and (url := _meant_url(endpoint)):
        hint = "a path needs three slashes" if f":///{endpoint.host}" in url else "there is no such port"
        cause = f"{hint}; use {url!r}"
    elif number == errno.ENOENT and re.fullmatch(r"/dev/tty(USB|ACM)\d+", endpoint.host):
        cause = _RENAMED
    else:
        cause = _CAUSES.get(number, f"it is not a usable serial port: {error}")
    return LinkError(compose(CannotOpen(endpoint.host), f": {cause}"))


def direction_error(endpoint: Endpoint) -> LinkError:
    if endpoint.rs485 == "software":
        cause = "it has no RTS line (leave out rs485=software if the adapter switches direction by itself)"
    else:
        cause = (
            "its driver has no RS-485 direction control (leave out rs485=true if the adapter switches "
            "direction by itself, or use rs485=software if RTS switches it)"
        )
    return LinkError(compose(CannotOpen(endpoint.host), f": {cause}"))


def _meant_url(endpoint: Endpoint) -> str:
    """Another URL, if the name is a port's with its slashes wrong, or a network address."""
    lacks_slash = "/" in endpoint.host and os.path.exists(f"/{endpoint.host}")
    url = guess_url(f"{endpoint.scheme}://{'/' * lacks_slash}{endpoint.host}?{endpoint.query}").url
    scheme, _, place = url.partition("?")[0].partition("://")
    if scheme == endpoint.scheme:
        return "" if place.upper() == endpoint.host.upper().removeprefix("\\\\.\\") else url
    # A serial port's options do not suit a converter.
    return f"{scheme}://{place}" if re.fullmatch(r"\d+(\.\d+){3}", place) else ""


def _errno_of(error: BaseException) -> int:
    # On Windows, pyserial keeps only the repr of the system's error, which ends with its code.
    if code := re.fullmatch(r"could not open port .*Error\(.*, None, (\d+)\)", str(error), re.DOTALL):
        return _WINDOWS_CODES.get(int(code[1]), 0)
    return getattr(error, "errno", None) or 0
