"""An asyncio Modbus master and slave: the value that was asked for, or an error that names the cause."""

from ._checksum import CHECKSUM_BACKEND, crc16, lrc
from ._errors import (
    Acknowledge,
    DeviceBusy,
    DeviceFailure,
    ExceptionResponse,
    GatewayPathUnavailable,
    GatewayTargetSilent,
    IllegalDataAddress,
    IllegalDataValue,
    IllegalFunction,
    InvalidResponse,
    LinkError,
    MemoryParityError,
    ModbusError,
    NegativeAcknowledge,
    QueueFull,
    ResponseTimeout,
)
from ._link.observer import Counters, FrameEvent
from ._master.master import Master, open_master
from ._master.unit import Unit
from ._pdu.diagnostics import Diagnostic
from ._pdu.function import Function
from ._slave.access import RequestInfo, current_request, read_only
from ._slave.handler import Handler
from ._slave.slave import Slave, open_slave
from ._slave.store import DataStore
from ._version import VERSION

__version__ = VERSION

__all__ = [
    "CHECKSUM_BACKEND",
    "Acknowledge",
    "Counters",
    "DataStore",
    "DeviceBusy",
    "DeviceFailure",
    "Diagnostic",
    "ExceptionResponse",
    "FrameEvent",
    "Function",
    "GatewayPathUnavailable",
    "GatewayTargetSilent",
    "Handler",
    "IllegalDataAddress",
    "IllegalDataValue",
    "IllegalFunction",
    "InvalidResponse",
    "LinkError",
    "Master",
    "MemoryParityError",
    "ModbusError",
    "NegativeAcknowledge",
    "QueueFull",
    "RequestInfo",
    "ResponseTimeout",
    "Slave",
    "Unit",
    "crc16",
    "current_request",
    "lrc",
    "open_master",
    "open_slave",
    "read_only",
]
