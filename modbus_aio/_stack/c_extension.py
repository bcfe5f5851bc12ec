"""Loads the C extension, which has the checksums and the timerfd calls. Its source is in csrc/.

`lib` has its functions, and `ffi` is cffi's helper for them. Both are None if the extension was not built, or
if MODBUS_AIO_PURE_PYTHON switches it off. The package then does without it.
"""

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
        ffi = native.ffi
        lib = native.lib
        lib.checksum_init()
