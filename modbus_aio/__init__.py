"""An asyncio Modbus master and slave: the value that was asked for, or an error that names the cause."""

import importlib
from typing import TYPE_CHECKING

from . import _exports
from ._stack.checksums import CHECKSUM_BACKEND, crc16, lrc
from ._stack.errors import (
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
    NotAvailable,
    QueueFull,
    ResponseTimeout,
)
from ._stack.forwarding import Servable
from ._stack.link.observer import Counters, FrameEvent
from ._stack.master.events import LinkEvent
from ._stack.master.master import Master, open_master
from ._stack.master.request_events import RequestEvent
from ._stack.master.unit import Broadcast, Unit
from ._stack.opening import Opening
from ._stack.pdu.diagnostics import Diagnostic
from ._stack.pdu.function import Function
from ._stack.pdu.status import EventCounter, EventLog
from ._stack.slave.access import RequestInfo, current_request, read_only
from ._stack.slave.handler import Handler
from ._stack.slave.slave import Slave, open_slave
from ._stack.slave.store.data_store import DataStore
from ._version import VERSION

__version__ = VERSION

# These load on first use: a gateway needs none of them, and they would double the import time.
if TYPE_CHECKING:
    from ._devices.formats.loading import load_profile
    from ._devices.instruments import (
        Instrument,
        Reading,
        Sample,
        Simulator,
        decode_exchange,
        discover_sunspec,
        poll,
    )
    from ._devices.profiles import Point, Profile, ProfileError, wire_address
    from ._devices.values import Codec
    from ._tools.site import BrokerHealth, Health, Site, SiteError, check_site, open_site
    from ._tools.survey import Found, Overheard, Sniffer, open_sniffer, scan
else:
    # Each module, with the exports that it provides. It repeats the imports above, which only tools read.
    _LAZY_EXPORTS = {
        "._devices.formats.loading": {"load_profile"},
        "._devices.instruments": {
            "Instrument",
            "Reading",
            "Sample",
            "Simulator",
            "decode_exchange",
            "discover_sunspec",
            "poll",
        },
        "._devices.profiles": {"Point", "Profile", "ProfileError", "wire_address"},
        "._devices.values": {"Codec"},
        "._tools.site": {"BrokerHealth", "Health", "Site", "SiteError", "check_site", "open_site"},
        "._tools.survey": {"Found", "Overheard", "Sniffer", "open_sniffer", "scan"},
    }

    def __getattr__(name: str) -> object:
        for module, names in _LAZY_EXPORTS.items():
            if name in names:
                _exports.publish(__name__, names, vars(importlib.import_module(module, __name__)))
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


__all__ = [
    "CHECKSUM_BACKEND",
    "Acknowledge",
    "Broadcast",
    "BrokerHealth",
    "Codec",
    "Counters",
    "DataStore",
    "DeviceBusy",
    "DeviceFailure",
    "Diagnostic",
    "EventCounter",
    "EventLog",
    "ExceptionResponse",
    "Found",
    "FrameEvent",
    "Function",
    "GatewayPathUnavailable",
    "GatewayTargetSilent",
    "Handler",
    "Health",
    "IllegalDataAddress",
    "IllegalDataValue",
    "IllegalFunction",
    "Instrument",
    "InvalidResponse",
    "LinkError",
    "LinkEvent",
    "Master",
    "MemoryParityError",
    "ModbusError",
    "NegativeAcknowledge",
    "NotAvailable",
    "Opening",
    "Overheard",
    "Point",
    "Profile",
    "ProfileError",
    "QueueFull",
    "Reading",
    "RequestEvent",
    "RequestInfo",
    "ResponseTimeout",
    "Sample",
    "Servable",
    "Simulator",
    "Site",
    "SiteError",
    "Slave",
    "Sniffer",
    "Unit",
    "check_site",
    "crc16",
    "current_request",
    "decode_exchange",
    "discover_sunspec",
    "load_profile",
    "lrc",
    "open_master",
    "open_site",
    "open_slave",
    "open_sniffer",
    "poll",
    "read_only",
    "scan",
    "wire_address",
]

# The exports that load on first use are published when they load.
_exports.publish(__name__, globals().keys() & __all__, globals())
