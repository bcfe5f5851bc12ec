"""Records which ports this process has open, under whatever name and in whichever thread.

When a port is busy, the error can then say whether it is this very process that has it.
"""

import os
import sys
import threading
from collections.abc import Hashable
from contextlib import suppress
from weakref import WeakValueDictionary


class Claim:
    """The record of one port. The port is opened and closed under `lock`, so `open_as` is always true."""

    def __init__(self) -> None:
        # The lock is reentrant, since the garbage collector may close a forgotten port at any moment.
        self.lock = threading.RLock()
        # The name by which this process has the port open, or None if it has not.
        self.open_as: str | None = None


_claims: WeakValueDictionary[Hashable, Claim] = WeakValueDictionary()
_lock = threading.Lock()


def claim_on(path: str) -> Claim:
    """Returns the port's claim, which is the same object for every name of that port."""
    identity = _identity(path)
    with _lock:
        return _claims.setdefault(identity, Claim())


def _identity(path: str) -> Hashable:
    """What all names of a port have in common: its inode, or on Windows its name in a standard form."""
    if sys.platform != "win32":
        with suppress(OSError, ValueError):
            found = os.stat(path)
            return found.st_dev, found.st_ino
    return path.upper().removeprefix("\\\\.\\")
