"""The package's loggers."""

import logging

logger = logging.getLogger("modbus_aio")
frame_logger = logging.getLogger("modbus_aio.frames")
