"""One of each object that the release hands to a program, and the words that it takes in strings."""

import importlib
import inspect
from contextlib import aclosing, asynccontextmanager
from pathlib import Path

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

# Version 0.1.0 has none. The folder is asked, since an editable install would supply today's to any tree.
blocking = Path(mb.__file__).with_name("blocking").exists() and importlib.import_module("modbus_aio.blocking")

# A program gets these from a function, so their constructors are private.
MADE_FOR_THE_USER = {"Master", "Unit", "Slave", "Sniffer", "Profile", "Point", "Node"}
MADE_FOR_THE_USER |= {"blocking.Master", "blocking.Unit"}
ASSIGNED = {
    "Node.echo", "Handler.diagnostic_register", "Handler.register_width", "DataStore.diagnostic_register",
    "DataStore.exception_status",
}  # fmt: skip
CONSTANTS = {
    "Function.modifies", "Function.request_size", "Function.reply_size", "Handler.register_width",
    "Handler.diagnostic_register",
}  # fmt: skip

QUIRKS = ["swapped_crc", "loose_confirmation", "reserved_unit_id", "any_reply_unit", "lock_step"]
SCHEMES = [
    "rtu://port", "ascii://port", "tcp://:1", "udp://:1", "tls://:1", "rtu+tcp://:1", "ascii+tcp://:1",
    "rtu+udp://:1",
]  # fmt: skip
_VALUES = {
    "baud": "9600",
    "parity": "N E O M S n none even odd mark space",
    "bytesize": "7 8",
    "stopbits": "1 1.5 2",
    "timing": "adaptive strict",
    "delimiter": "! 0x0A",
    "t15": "0.001",
    "t35": "0.01",
    "connect_delay": "0 0.5",
    "keepalive": "0 10",
    "key": "key.pem&cert=cert.pem&ca=ca.pem",
    **dict.fromkeys(("echo", "rs485", "verify"), "true false yes no on off 1 0"),
    **dict.fromkeys(("slack", "char_timeout", "connect_timeout"), "0.5"),
    **dict.fromkeys(("ca", "cert", "server_name"), "name"),
}
URL_OPTIONS = [f"{option}={value}" for option, values in _VALUES.items() for value in values.split()]


@asynccontextmanager
async def specimens():
    """Gives the objects by name, while their links are open."""
    store = mb.DataStore(holding_registers={0: [0]}, files={1: {0: [0]}})
    profile, requests, frames = mb.load_profile("ldg"), [], []
    simulator = mb.Simulator(profile)

    def allow(request):
        requests.append(request)
        return True

    async with (
        VirtualLine() as line,
        (slave_opening := mb.open_slave(line.node().url, {1: simulator}, authorize=allow)) as slave,
        (sniffer_opening := mb.open_sniffer(line.node().url)) as sniffer,
        (master_opening := mb.open_master(line.node().url, timeout=10, on_frame=frames.append)) as master,
        mb.open_slave("tcp://:0", {1: store}) as server,
        aclosing(mb.scan(server.url, units=[1], timeout=10)) as scan,
    ):
        unit = master.unit(1)
        instrument = mb.Instrument(unit, profile)
        async with aclosing(mb.poll({instrument: ["flow_rate"]})) as samples:
            sample = await anext(samples)
        others = _errors() | _blocking(server.url, profile)
        yield others | {
            "open_master()": master_opening,
            "open_slave()": slave_opening,
            "open_sniffer()": sniffer_opening,
            "Master": master,
            "Master.broadcast": master.broadcast,
            "Unit": unit,
            "Unit.get_comm_event_counter()": await unit.get_comm_event_counter(),
            "Unit.get_comm_event_log()": await unit.get_comm_event_log(),
            "Function": mb.Function(),
            "Counters": master.counters,
            "FrameEvent": frames[0],
            "Slave": slave,
            "Handler": mb.Handler(),
            "RequestInfo": requests[0],
            "DataStore": store,
            "DataStore.coils": store.coils,
            "DataStore.discrete_inputs": store.discrete_inputs,
            "DataStore.holding_registers": store.holding_registers,
            "DataStore.input_registers": store.input_registers,
            "DataStore.files[1]": store.files[1],
            "DataStore(register_width=4).holding_registers": mb.DataStore(register_width=4).holding_registers,
            "Profile": profile,
            "Point": profile.points["flow_rate"],
            "Codec": mb.Codec("float32"),
            "Instrument": instrument,
            "Simulator": simulator,
            "Sample": sample,
            "Reading": sample.readings["flow_rate"],
            "Found": await anext(scan),
            "Sniffer": sniffer,
            "Overheard": await anext(sniffer),
            "VirtualLine": line,
            "Node": line.node(),
        }


def _blocking(url, profile):
    if not blocking:
        return {}
    with blocking.open_master(url) as master:
        return {
            "blocking.Master": master,
            "blocking.Master.broadcast": master.broadcast,
            "blocking.Unit": master.unit(1),
            "blocking.Instrument": blocking.Instrument(master.unit(1), profile),
        }


def _errors():
    exports = {name: getattr(mb, name) for name in mb.__all__}
    return {
        name: kind(0x55 if kind is mb.ExceptionResponse else "a note")
        for name, kind in exports.items()
        if inspect.isclass(kind) and issubclass(kind, Exception)
    }
