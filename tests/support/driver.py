"""Makes a pseudo-terminal answer the system's calls as a UART's driver does."""

import errno
import fcntl
import os
import struct
import termios
import threading
import time
from array import array

from serial import serialposix as linux

ENABLED, RTS_ON_SEND, RTS_AFTER_SEND, RX_DURING_TX, TERMINATE = 0x01, 0x02, 0x04, 0x10, 0x20
TIOCGEXCL = 0x80045440
CHARACTER = termios.CSIZE | termios.PARENB | termios.PARODD | linux.CMSPAR


def is_exclusive(fd):
    return fcntl.ioctl(fd, TIOCGEXCL, bytes(4)) != bytes(4)


class Driver:
    """`rate` replaces any that is asked for, `drops` are control flags, and `base` makes it a 16550."""

    def __init__(self, monkeypatch, *, rate=None, drops=0, base=0, rs485=None):
        self.rate, self.drops, self.base, self.rs485 = rate, drops, base, rs485
        self.lines = {termios.TIOCM_RTS: [], termios.TIOCM_DTR: []}
        self.rts, self.dtr = self.lines.values()
        # Each change of RTS, with its time and thread.
        self.switches = []
        self.queued, self.shifting = 0, False
        self._character = termios.CS8
        self._ioctl, self._get, self._set = fcntl.ioctl, termios.tcgetattr, termios.tcsetattr
        monkeypatch.setattr(os, "major", lambda device: 4)
        monkeypatch.setattr(os.path, "realpath", lambda path, **_: path)
        monkeypatch.setattr(fcntl, "ioctl", self.ioctl)
        for name in ("tcgetattr", "tcsetattr", "tcdrain", "tcflush"):
            monkeypatch.setattr(termios, name, getattr(self, name))

    def tcgetattr(self, fd):
        settings = self._get(fd)
        settings[2] = settings[2] & ~CHARACTER | self._character
        return settings

    def tcsetattr(self, fd, when, settings):
        if settings[4] == linux.BOTHER:  # As from glibc 2.42 on.
            raise termios.error(errno.EINVAL, "Invalid argument")
        control = settings[2]
        self._character = control & CHARACTER & ~self.drops | self.drops & termios.CSIZE
        self._set(fd, when, [*settings[:2], control & ~CHARACTER | termios.CS8, *settings[3:]])
        if self._character != control & CHARACTER:  # As Debian's glibc does.
            raise termios.error(errno.EINVAL, "Invalid argument")

    def tcdrain(self, fd):
        limit = time.monotonic() + 6
        while self.queued and time.monotonic() < limit:
            time.sleep(0.01)

    def tcflush(self, fd, queue):
        if queue == termios.TCOFLUSH:
            self.queued = 0

    def ioctl(self, fd, request, argument=0):
        if request in (termios.TIOCMBIS, termios.TIOCMBIC):
            (line,) = struct.unpack("I", argument)
            self.lines[line].append(request == termios.TIOCMBIS)
            if line == termios.TIOCM_RTS:
                self.switches.append((time.monotonic(), threading.current_thread()))
        elif request == termios.TIOCOUTQ:
            return struct.pack("I", self.queued)
        elif request == termios.TIOCSERGETLSR:
            argument[0] = not self.shifting
        elif request == termios.TIOCGSERIAL and self.base:
            argument[0], argument[7] = 4, self.base
        elif request == linux.TIOCGRS485 and self.rs485:
            argument[:3] = array(argument.typecode, self.rs485)
        elif request == linux.TIOCSRS485 and self.rs485:
            self.rs485 = list(argument[:3]) if argument[0] & ENABLED else [0, 0, 0]
        else:
            result = self._ioctl(fd, request, argument)
            if request == linux.TCGETS2 and self.rate:
                argument[10] = self.rate
            return result
        return 0
