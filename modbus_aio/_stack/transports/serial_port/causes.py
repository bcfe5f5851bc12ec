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
# The braces take the name by which the port is open, if that is another.
_BUSY_IN_THIS_PROCESS = (
    "the port is busy, since this very process has it open{} (open it once and share that: one master "
    "serves any number of tasks and units, and one slave any number of units)"
)
_RENAMED = (
    "there is no such port (is the adapter plugged in? It can come back under another number, "
    "so use its path under /dev/serial/by-id/)"
)
# The errno for each of Windows' error codes.
_WINDOWS_CODES = {
    2: errno.ENOENT,  # File not found.
    3: errno.ENOENT,  # Path not found.
    5: errno.EBUSY,  # Access denied, which is how Windows says that a port is open.
    32: errno.EBUSY,  # Sharing violation.
}


def opening_error(endpoint: Endpoint, error: BaseException, open_as: str | None) -> LinkError:
    """Explains why opening failed. `open_as` is any name by which this process already has the port open."""
    number = _errno_of(error)
    if open_as and _CAUSES.get(number) == _BUSY:
        cause = _BUSY_IN_THIS_PROCESS.format("" if open_as == endpoint.host else f" as {open_as}")
    elif number == errno.ENOENT and (url := _meant_url(endpoint)):
        hint = "a path needs three slashes" if f":///{endpoint.host}" in url else "there is no such port"
        cause = f"{hint}; use {url!r}"
    elif number == errno.ENOENT and re.fullmatch(r"/dev/tty(USB|ACM)\d+", endpoint.host):
        cause = _RENAMED
    else:
        cause = _CAUSES.get(number, f"it is not a usable serial port: {error}")
    return LinkError(compose(CannotOpen(endpoint.host), f": {cause}"))


def direction_error(endpoint: Endpoint) -> LinkError:
    """Explains that the port cannot switch between sending and receiving in the way that `rs485` asks."""
    if endpoint.rs485 == "software":
        cause = "it has no RTS line (leave out rs485=software if the adapter switches direction by itself)"
    else:
        cause = (
            "its driver has no RS-485 direction control (leave out rs485=true if the adapter switches "
            "direction by itself, or use rs485=software if RTS switches it)"
        )
    return LinkError(compose(CannotOpen(endpoint.host), f": {cause}"))


def _meant_url(endpoint: Endpoint) -> str | None:
    """The URL that was probably meant, if the port's name has its slashes wrong or is a network address."""
    lacks_slash = "/" in endpoint.host and os.path.exists(f"/{endpoint.host}")
    path = f"/{endpoint.host}" if lacks_slash else endpoint.host
    url = guess_url(f"{endpoint.scheme}://{path}?{endpoint.query}").url
    scheme, _, place = url.partition("?")[0].partition("://")
    if scheme == endpoint.scheme:
        # Windows ignores the case of a port's name, and allows a prefix before it.
        is_same_port = place.upper() == endpoint.host.upper().removeprefix("\\\\.\\")
        return None if is_same_port else url
    is_ip_address = re.fullmatch(r"\d+(\.\d+){3}", place)
    # The options are left out, since those of a serial port do not suit a converter.
    return f"{scheme}://{place}" if is_ip_address else None


def _errno_of(error: BaseException) -> int:
    """The errno behind an error of pyserial, or 0 if there is none."""
    # On Windows, pyserial keeps only the repr of the system's error, which ends with its code.
    if code := re.fullmatch(r"could not open port .*Error\(.*, None, (\d+)\)", str(error), re.DOTALL):
        return _WINDOWS_CODES.get(int(code[1]), 0)
    return getattr(error, "errno", None) or 0
