"""Loads the C part, if it was built and is wanted."""

import os
from typing import Any

ffi: Any = None
lib: Any = None

if os.environ.get("MODBUS_AIO_PURE_PYTHON", "0") in ("", "0"):
    try:
        import modbus_aio._native as native
    except ImportError:
        pass
    else:
        ffi, lib = native.ffi, native.lib
        lib.checksum_init()
