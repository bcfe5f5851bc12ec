"""Says why a port could not be opened."""

import errno
import re

from ..._errors import LinkError
from ..._link.endpoint import Endpoint

_BUSY = "the port is busy (stop the other program that uses it)"
_CAUSES = {
    errno.ENOENT: "there is no such port (is the adapter plugged in?)",
    errno.EACCES: "permission denied (join the group that owns the port, often dialout)",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}
_RENAMED = (
    "there is no such port (is the adapter plugged in? It can come back under another number, "
    "so use its path under /dev/serial/by-id/)"
)
# File or path not found; access denied, which is how Windows says that a port is open; sharing violation.
_WINDOWS_CODES = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY}


def opening_error(endpoint: Endpoint, error: BaseException) -> LinkError:
    number = _errno_of(error)
    if endpoint.host.startswith("dev/"):
        cause = f"a path needs three slashes, as in {endpoint.scheme}:///{endpoint.host}"
    elif number == errno.ENOENT and re.fullmatch(r"/dev/tty(USB|ACM)\d+", endpoint.host):
        cause = _RENAMED
    else:
        cause = _CAUSES.get(number, f"it is not a usable serial port: {error}")
    return LinkError(f"cannot open {endpoint.host}: {cause}")


def direction_error(endpoint: Endpoint) -> LinkError:
    if endpoint.rs485 == "software":
        cause = "it has no RTS line (leave out rs485=software if the adapter switches direction by itself)"
    else:
        cause = (
            "its driver has no RS-485 direction control (leave out rs485=true if the adapter switches "
            "direction by itself, or use rs485=software if RTS switches it)"
        )
    return LinkError(f"cannot open {endpoint.host}: {cause}")


def _errno_of(error: BaseException) -> int:
    # On Windows, pyserial keeps only the repr of the system's error, which ends with its code.
    if code := re.fullmatch(r"could not open port .*Error\(.*, None, (\d+)\)", str(error), re.DOTALL):
        return _WINDOWS_CODES.get(int(code[1]), 0)
    return getattr(error, "errno", None) or 0
