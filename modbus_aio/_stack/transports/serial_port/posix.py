"""What a POSIX port needs beyond pyserial. Linux's own requests are tried, and fail elsewhere."""

import errno
import fcntl
import os
import re
import sys
import termios
from array import array
from contextlib import ExitStack, suppress

from ...link.endpoint import Endpoint

# Tells a type checker for Windows to skip this module.
assert sys.platform != "win32"

ERRORS = (OSError, ValueError, termios.error)

_LINUX = sys.platform == "linux"
_TCGETS2, _TIOCGEXCL = 0x802C542A, 0x80045440
_TIOCGSERIAL, _TIOCSERGETLSR, _TIOCGRS485, _TIOCSRS485 = 0x541E, 0x5459, 0x542E, 0x542F
_RS485_ENABLED, _RTS_ON_SEND, _RTS_AFTER_SEND, _RX_DURING_TX = 0x01, 0x02, 0x04, 0x10
_POLARITY = _RTS_ON_SEND | _RTS_AFTER_SEND
_CMSPAR = 0x40000000 if _LINUX else 0
_PSEUDO_TERMINAL_MAJORS, _TTYS_MAJOR, _USB_SERIAL_MAJOR = range(136, 144), 4, 188
# From the 8250 to the 16550A.
_PLAIN_UARTS = range(1, 5)


def _ask(fd: int, request: int, words: int = 1) -> "array[int]":
    if not _LINUX:
        raise OSError(errno.ENOTTY, "only Linux has this request")
    answer = array("I", [0] * words)
    fcntl.ioctl(fd, request, answer)
    return answer


def _major(fd: int) -> int:
    return os.major(os.fstat(fd).st_rdev)


def is_pseudo_terminal(fd: int) -> bool:
    if _LINUX:
        return _major(fd) in _PSEUDO_TERMINAL_MAJORS
    return bool(re.fullmatch(r"/dev/(pts/|ttys)\d+", os.ttyname(fd)))


def is_custom_rate(baud: int) -> bool:
    """Whether it takes a request of its own, which tcsetattr would refuse or undo."""
    return sys.platform in ("linux", "darwin") and not hasattr(termios, f"B{baud}")


def may_ignore(error: Exception, fd: int) -> bool:
    """glibc reports a parity or size that the driver dropped as EINVAL, though the rest has been set."""
    return error.args[:1] == (errno.EINVAL,) and (_LINUX or is_pseudo_terminal(fd))


def keep_others_out(fd: int, undo: ExitStack) -> None:
    # On a pseudo-terminal the flag would outlive a program that is killed, and lock its next run out.
    if is_pseudo_terminal(fd):
        return
    with suppress(OSError):
        if _ask(fd, _TIOCGEXCL)[0]:  # Another program's, which is not ours to clear.
            return
    with suppress(OSError):
        fcntl.ioctl(fd, termios.TIOCEXCL)
        undo.callback(fcntl.ioctl, fd, termios.TIOCNXCL)


def tune(fd: int, endpoint: Endpoint) -> None:
    """Zeroes a byte with bad parity, and keeps a break from emptying the buffers."""
    input_flags, output_flags, control, *others = termios.tcgetattr(fd)
    input_flags &= ~(termios.IGNPAR | termios.BRKINT)
    if endpoint.parity != "N":
        input_flags |= termios.INPCK
    if endpoint.rs485 == "software" and endpoint.rts:
        # Closing would drop RTS, and leave this board's transmitter on.
        control &= ~termios.HUPCL
    termios.tcsetattr(fd, termios.TCSANOW, [input_flags, output_flags, control, *others])


def enable_rs485(fd: int, endpoint: Endpoint, undo: ExitStack) -> None:
    """Keeps the board's delays and termination, and its polarity unless the URL gives one."""
    found = _ask(fd, _TIOCGRS485, 8)
    active_low = found[0] & _POLARITY == _RTS_AFTER_SEND
    listens_with_rts = active_low if endpoint.rts is None else endpoint.rts
    wanted = found[:]
    wanted[0] &= ~(_POLARITY | _RX_DURING_TX)
    wanted[0] |= _RS485_ENABLED | (_RTS_AFTER_SEND if listens_with_rts else _RTS_ON_SEND)
    if endpoint.echo:
        wanted[0] |= _RX_DURING_TX
    fcntl.ioctl(fd, _TIOCSRS485, wanted)
    if active_low:
        # Linux forgets the polarity when the mode is turned off, so the next opening would get it wrong.
        found[0] |= _RS485_ENABLED
    undo.callback(fcntl.ioctl, fd, _TIOCSRS485, found)


def is_transmitting(fd: int) -> bool:
    """Whether the chip still has bits to send, if its driver can tell."""
    try:
        # A USB adapter's driver answers from the chip's last report, which may be stale.
        return _major(fd) != _USB_SERIAL_MAJOR and not _ask(fd, _TIOCSERGETLSR)[0] & 1
    except OSError:
        return False


def actual_rate(fd: int) -> int | None:
    """None if the system does not say."""
    try:
        rate = _ask(fd, _TCGETS2, 11)[10]
    except OSError:
        return None
    with suppress(OSError):
        # These report the rate that was asked for, and run at the nearest whole fraction of their clock.
        info = _ask(fd, _TIOCGSERIAL, 32)
        kind, base = info[0], info[7]
        if _major(fd) == _TTYS_MAJOR and kind in _PLAIN_UARTS and 0 < rate <= base:
            return base // ((base + rate // 2) // rate)
    return rate or None


def actual_character(fd: int) -> tuple[int, str]:
    """The data bits and the parity."""
    control = termios.tcgetattr(fd)[2]
    bits = {termios.CS5: 5, termios.CS6: 6, termios.CS7: 7, termios.CS8: 8}[control & termios.CSIZE]
    if not control & termios.PARENB:
        return bits, "N"
    return bits, ("SM" if control & _CMSPAR else "EO")[bool(control & termios.PARODD)]
