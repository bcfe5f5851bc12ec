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
from ._instruments.addresses import wire_address
from ._instruments.codec import Codec
from ._instruments.instrument import Instrument
from ._instruments.load import load_profile
from ._instruments.polling import Sample, poll
from ._instruments.profile import Profile, ProfileError
from ._instruments.reading import Reading
from ._instruments.simulator import Simulator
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
    "Codec",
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
    "Instrument",
    "InvalidResponse",
    "LinkError",
    "Master",
    "MemoryParityError",
    "ModbusError",
    "NegativeAcknowledge",
    "Profile",
    "ProfileError",
    "QueueFull",
    "Reading",
    "RequestInfo",
    "ResponseTimeout",
    "Sample",
    "Simulator",
    "Slave",
    "Unit",
    "crc16",
    "current_request",
    "load_profile",
    "lrc",
    "open_master",
    "open_slave",
    "poll",
    "read_only",
    "wire_address",
]
