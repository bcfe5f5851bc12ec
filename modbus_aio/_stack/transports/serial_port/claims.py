"""Which ports this process has open, under whatever name and in whichever thread."""

import os
import sys
import threading
from collections.abc import Hashable
from contextlib import suppress
from weakref import WeakValueDictionary


class Claim:
    """Shared by all who open one port. They open and close it under `lock`, so `held_as` is never behind."""

    def __init__(self) -> None:
        # Reentrant, since the garbage collector may close a forgotten port at any moment.
        self.lock = threading.RLock()
        self.held_as = ""


_claims: WeakValueDictionary[Hashable, Claim] = WeakValueDictionary()
_lock = threading.Lock()


def claim_on(path: str) -> Claim:
    identity = _identity(path)
    with _lock:
        return _claims.setdefault(identity, Claim())


def _identity(path: str) -> Hashable:
    if sys.platform != "win32":
        with suppress(OSError, ValueError):
            found = os.stat(path)
            return found.st_dev, found.st_ino
    return path.upper().removeprefix("\\\\.\\")
