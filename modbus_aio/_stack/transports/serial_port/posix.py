"""What a POSIX port needs beyond pyserial. The ioctl requests that only Linux has raise OSError elsewhere."""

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

# Linux's ioctl requests, under the kernel's names.
_TCGETS2 = 0x802C542A  # Gets `struct termios2`, which has the baud rate as a number.
_TIOCGEXCL = 0x80045440  # Gets whether the port is in exclusive mode.
_TIOCGSERIAL = 0x541E  # Gets `struct serial_struct`, which describes the UART.
_TIOCSERGETLSR = 0x5459  # Gets the line status.
_TIOCGRS485 = 0x542E  # Gets `struct serial_rs485`.
_TIOCSRS485 = 0x542F  # Sets it.
# The bit of the line status that says that the last bit has been sent.
_TRANSMITTER_EMPTY = 0x01

# The flags in the first word of `struct serial_rs485`.
_RS485_ENABLED = 0x01
_RTS_ON_SEND = 0x02
_RTS_AFTER_SEND = 0x04
_RX_DURING_TX = 0x10
_POLARITY = _RTS_ON_SEND | _RTS_AFTER_SEND

# The control flag that turns odd and even parity into mark and space parity.
_CMSPAR = 0x40000000 if _LINUX else 0
# Linux's major device numbers, which tell what kind of port a descriptor is.
_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_TTYS_MAJOR = 4
_USB_SERIAL_MAJOR = 188
# The kernel's numbers for the UART types from the 8250 to the 16550A.
_PLAIN_UARTS = range(1, 5)


def _ask(fd: int, request: int, words: int = 1) -> "array[int]":
    """Makes an ioctl request, and returns its answer as that many words of 32 bits."""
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
    """Whether the baud rate must be set by an ioctl of its own, since tcsetattr would refuse or undo it."""
    return sys.platform in ("linux", "darwin") and not hasattr(termios, f"B{baud}")


def may_ignore(error: Exception, fd: int) -> bool:
    """Whether an error from setting up the port leaves it usable.

    If the driver drops the parity or the character size, glibc reports EINVAL, though the rest has been set.
    """
    return error.args[:1] == (errno.EINVAL,) and (_LINUX or is_pseudo_terminal(fd))


def keep_others_out(fd: int, undo: ExitStack) -> None:
    """Puts the port in exclusive mode, in which other programs cannot open it."""
    # On a pseudo-terminal the flag would outlive a program that is killed, and lock its next run out.
    if is_pseudo_terminal(fd):
        return
    with suppress(OSError):
        if _ask(fd, _TIOCGEXCL)[0]:
            return  # Another program has set the flag, so we must not clear it on closing.
    with suppress(OSError):
        fcntl.ioctl(fd, termios.TIOCEXCL)
        undo.callback(fcntl.ioctl, fd, termios.TIOCNXCL)


def tune(fd: int, endpoint: Endpoint) -> None:
    """Makes a byte with bad parity read as 00, and keeps a break from emptying the buffers."""
    input_flags, output_flags, control, *others = termios.tcgetattr(fd)
    input_flags &= ~(termios.IGNPAR | termios.BRKINT)
    if endpoint.parity != "N":
        input_flags |= termios.INPCK
    if endpoint.rs485 == "software" and endpoint.rts:
        # Closing would drop RTS, and leave this board's transmitter on.
        control &= ~termios.HUPCL
    termios.tcsetattr(fd, termios.TCSANOW, [input_flags, output_flags, control, *others])


def enable_rs485(fd: int, endpoint: Endpoint, undo: ExitStack) -> None:
    """Has the driver switch RTS for each frame.

    The board's delays and termination are kept, and so is its polarity unless the URL gives one.
    """
    # The structure has 8 words, and the first has the flags.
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
        return _major(fd) != _USB_SERIAL_MAJOR and not _ask(fd, _TIOCSERGETLSR)[0] & _TRANSMITTER_EMPTY
    except OSError:
        return False


def actual_rate(fd: int) -> int | None:
    """The baud rate at which the port really runs, or None if the system does not say."""
    try:
        # The output rate is the last of the structure's 11 words.
        rate = _ask(fd, _TCGETS2, 11)[10]
    except OSError:
        return None
    with suppress(OSError):
        # A plain UART reports the rate that was asked for, but runs at its base rate over a whole number.
        info = _ask(fd, _TIOCGSERIAL, 32)
        uart_type = info[0]
        base_rate = info[7]
        if _major(fd) == _TTYS_MAJOR and uart_type in _PLAIN_UARTS and 0 < rate <= base_rate:
            nearest_divisor = (base_rate + rate // 2) // rate
            return base_rate // nearest_divisor
    return rate or None


def actual_character(fd: int) -> tuple[int, str]:
    """The number of data bits and the parity's letter with which the port really runs."""
    control = termios.tcgetattr(fd)[2]
    bits = {termios.CS5: 5, termios.CS6: 6, termios.CS7: 7, termios.CS8: 8}[control & termios.CSIZE]
    if not control & termios.PARENB:
        return bits, "N"
    is_odd = control & termios.PARODD
    if control & _CMSPAR:
        return bits, "M" if is_odd else "S"
    return bits, "O" if is_odd else "E"
