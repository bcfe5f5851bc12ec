"""One of each object that a release hands to a program, and the words that it takes in strings and files.

This runs in every release, so it uses only public names, and asks before it uses one that was added later.
"""

import asyncio
import importlib
import inspect
import socket
import tempfile
from contextlib import aclosing, asynccontextmanager, suppress
from pathlib import Path

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

# The first release has none. The folder is asked, since an editable install would supply today's to any tree.
_HAS_BLOCKING = any(Path(mb.__file__).parent.glob("blocking*"))
blocking = importlib.import_module("modbus_aio.blocking") if _HAS_BLOCKING else None
HAS_SITES = "open_site" in mb.__all__

# A program gets these from a function, so their constructors are private.
MADE_FOR_THE_USER = {"Master", "Unit", "Slave", "Sniffer", "Profile", "Point", "Node"}
MADE_FOR_THE_USER |= {"blocking.Master", "blocking.Unit", "Site"}
MADE_FOR_THE_USER |= {"Broadcast", "blocking.Broadcast", "Opening", "Health", "BrokerHealth"}
ASSIGNED = {
    "Node.echo", "Handler.diagnostic_register", "Handler.register_width", "DataStore.diagnostic_register",
    "DataStore.exception_status", "Profile.name", "Profile.points",
}  # fmt: skip
CONSTANTS = {
    "Function.modifies", "Function.request_size", "Function.reply_size", "Handler.register_width",
    "Handler.diagnostic_register", "LinkEvent.kind", "Point.kind", "Point.type", "Point.table",
}  # fmt: skip

QUIRKS = [
    "swapped_crc", "loose_confirmation", "reserved_unit_id", "any_reply_unit", "lock_step", "loose_length",
    "zero_transaction_id",
]  # fmt: skip
PROFILES = ["ldg", "ldg-packed", "optisonic-v6", "sdm120", "sdm630"]
SCHEMES = [
    "rtu://port", "ascii://port", "tcp://:1", "udp://:1", "tls://:1", "rtu+tcp://:1", "ascii+tcp://:1",
    "rtu+udp://:1",
]  # fmt: skip
_FLAGS = "true false yes no on off 1 0"
_VALUES = {
    "baud": "9600",
    "parity": "N E O M S n none even odd mark space",
    "bytesize": "7 8",
    "stopbits": "1 1.5 2",
    "timing": "adaptive strict",
    "delimiter": "! 0x0A",
    "reply_start": "> 0x3E",
    "local_port": "5020",
    "rs485": f"{_FLAGS} software",
    "t15": "0.001",
    "t35": "0.01",
    "connect_delay": "0 0.5",
    "keepalive": "0 10",
    "key": "key.pem&cert=cert.pem&ca=ca.pem",
    **dict.fromkeys(("echo", "rts", "dtr", "verify"), _FLAGS),
    **dict.fromkeys(("slack", "char_timeout", "connect_timeout"), "0.5"),
    **dict.fromkeys(("ca", "cert", "server_name"), "name"),
}
URL_OPTIONS = [f"{option}={value}" for option, values in _VALUES.items() for value in values.split()]

# The tables of a site file, with only the keys that are required.
_SITE_TABLES = {
    "lines.bus": ['url = "rtu://no-such-port"'],
    "devices.tank": ['profile = "tank.csv"'],
    "mqtt": ['url = "mqtt://127.0.0.1"', 'topic = "plant"'],
    "log": ['path = "samples.jsonl"'],
}
_UNIT_KEYS = [
    "timeout = 0.5", "retries = 1", "retry_writes = false", "retry_busy = true", "guard = 0.5", "delay = 0.1",
    "max_age = 0", 'quirks = ["loose_length"]',
]  # fmt: skip
# What may be added to each of those tables. The keys for TLS and passwords are in tests/tools/site/format1/.
SITE_KEYS = {
    "lines.bus": [
        *_UNIT_KEYS, "turnaround = 0.2", "max_in_flight = 1", "max_queue = 9", 'listen = "tcp://:5020"',
        'listen = "tcp://:5020"\nlisten_writes = true',
    ],
    "devices.tank": [
        *_UNIT_KEYS, 'line = "bus"', "unit = 2", 'points = ["level"]', "interval = 5",
        "intervals = { level = 2 }", "deadband = 1", "deadband = { level = 1 }", 'writable = ["level"]',
        "priority = 1", 'table = "holding"', 'order = "CDAB"', 'addressing = "value"',
        'numbering = "1-based"', "address_offset = 1", "max_registers = 9", "max_bits = 9", "max_gap = 1",
        "write_multiple = true", "mask_write = true", "fills_register = false", 'encoding = "utf-8"',
        'decimal = ","', 'scaling = "divide"', 'string_length = "registers"', 'w_means = "rw"',
        'columns = { name = "name" }', 'types = { WORD = "int16" }', "skip_bad_rows = true",
    ],
    "mqtt": [
        "discovery = true", 'spool = "outbox.db"', 'spool_limit = "2 MiB"', "heartbeat = 30",
        'username = "plant"',
    ],
    "log": ['max_size = "1.5 MB"', "keep = 3"],
}  # fmt: skip


def site_file(folder, additions):
    """Writes a site file and its profile. `additions` has further lines for some of its tables."""
    lines = ["format = 1"]
    for table, keys in _SITE_TABLES.items():
        lines += [f"[{table}]", *keys, additions.get(table, "")]
    Path(folder, "tank.csv").write_text("name,address,type,access\nlevel,1,uint16,rw\n")
    file = Path(folder, "site.toml")
    file.write_text("\n".join(lines))
    return file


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
        others = _errors() | _blocking(server.url, profile) | await _link_event() | await _site()
        if hasattr(slave, "units"):
            others["Slave.units"] = slave.units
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


async def _link_event():
    if "LinkEvent" not in mb.__all__:
        return {}
    events = asyncio.Queue()
    async with VirtualLine() as line, mb.open_master(line.node().url, timeout=0.01) as master:
        master.watch(events.put_nowait)
        with suppress(mb.ResponseTimeout):
            await master.unit(1).read_holding_registers(0, 1)
        return {"LinkEvent": await asyncio.wait_for(events.get(), timeout=10)}


async def _site():
    if not HAS_SITES:
        return {}
    # The socket holds a port at which nothing listens, so that the site meets no real broker.
    with tempfile.TemporaryDirectory() as folder, socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        file = site_file(folder, {})
        file.write_text(file.read_text().replace("127.0.0.1", "{}:{}".format(*no_broker.getsockname())))
        async with (opening := mb.open_site(file)) as site:
            return {
                "open_site()": opening,
                "Site": site,
                "Site.health": site.health,
                "Site.health['tank']": site.health["tank"],
                "Site.broker": site.broker,
                "Site.outputs": site.outputs,
            }


def _errors():
    exports = {name: getattr(mb, name) for name in mb.__all__}
    return {
        name: kind(0x55 if kind is mb.ExceptionResponse else "a note")
        for name, kind in exports.items()
        if inspect.isclass(kind) and issubclass(kind, Exception)
    }
