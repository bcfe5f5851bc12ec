"""The package's loggers."""

import logging

logger = logging.getLogger("modbus_aio")
# Links that are lost and opened again.
link_logger = logging.getLogger("modbus_aio.links")
frame_logger = logging.getLogger("modbus_aio.frames")
