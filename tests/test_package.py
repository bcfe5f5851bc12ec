"""The package's shape: what it exports, and which part may import which."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import modbus_aio as mb
import modbus_aio.blocking
import modbus_aio.testing

from .support.requirements import lowest_versions

PACKAGE = Path(mb.__file__).parent
# Imports point down this list only.
LAYERS = [
    {"__main__"},
    {"_cli"},
    {"__init__", "blocking", "testing"},
    {"_site", "_survey"},
    {"_instruments", "_gateway"},
    {"_formats"},
    {"_profiles"},
    {"_values"},
    {"_master", "_slave"},
    {"_media", "_opening", "_forwarding"},
    {"_link"},
    {"_framing"},
    {"_pdu"},
    {"_checksum"},
    {"_arguments", "_errors", "_c_extension", "_log", "_quirks", "_schedule", "_text", "_version"},
    {"_blocking_handle", "_native"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}


def name_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(file): file for file in PACKAGE.rglob("*.py")}


def imports_in(file):
    """Absolute names, of imports inside functions and under TYPE_CHECKING too."""
    package = file.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            source = ".".join([*base, *filter(None, [node.module])])
            for name in (f"{source}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else source


def imports_of(part):
    for file in [*PACKAGE.glob(f"{part}/**/*.py"), *PACKAGE.glob(f"{part}.py")]:
        yield from imports_in(file)


def parts_used_by(part):
    names = [[*name.split("."), "__init__"] for name in imports_of(part)]
    return {name[1] for name in names if name[0] == "modbus_aio"} - {part}


@pytest.mark.parametrize(
    "part", sorted({file.relative_to(PACKAGE).parts[0] for file in PACKAGE.rglob("*.py")})
)
def test_imports_point_down(part):
    part = part.removesuffix(".py")
    assert not [used for used in parts_used_by(part) if DEPTH[used] <= DEPTH[part]]


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports_in(file)) & MODULES.keys() for name, file in MODULES.items()}
    assert graph["modbus_aio._link.link"] >= {"modbus_aio._link.echo", "modbus_aio._link.protocol"}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_command_uses_only_the_public_interface():
    assert parts_used_by("_cli") == {"__init__", "testing", "_gateway", "_text"}


@pytest.mark.parametrize("part", ["_pdu", "_framing", "_values", "_profiles"])
def test_the_core_has_no_io_and_no_clock(part):
    assert not {"asyncio", "os", "socket", "time"} & set(imports_of(part))


def test_importing_loads_no_optional_library():
    program = "import sys; from modbus_aio import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.split()
    assert "modbus_aio._survey" in loaded
    assert not {"typer", "rich", "serial", "cryptography", "sunspec2", "aiomqtt"} & set(loaded)


def test_each_library_that_users_get_has_a_floor():
    floors = lowest_versions()
    assert {"cffi", "cryptography", "pyserial", "rich", "typer"} <= floors.keys()
    # With 3.4 a port does not open.
    assert floors["pyserial"] >= "3.5"


def test_the_exports_are_kept_for_good():
    assert set(mb.__all__) == {
        "CHECKSUM_BACKEND", "crc16", "lrc",
        "open_master", "Master", "Unit", "Function", "Diagnostic", "Counters", "FrameEvent", "LinkEvent",
        "RequestEvent",
        "open_slave", "Slave", "Handler", "DataStore", "RequestInfo", "current_request", "read_only",
        "Servable",
        "load_profile", "Profile", "Point", "ProfileError", "Instrument", "Reading", "poll", "Sample",
        "Simulator", "Codec", "wire_address", "discover_sunspec", "decode_exchange",
        "scan", "Found", "open_sniffer", "Sniffer", "Overheard",
        "open_site", "check_site", "Site", "SiteError",
        "ModbusError", "ResponseTimeout", "InvalidResponse", "LinkError", "QueueFull", "ExceptionResponse",
        "IllegalFunction", "IllegalDataAddress", "IllegalDataValue", "DeviceFailure", "Acknowledge",
        "DeviceBusy", "NegativeAcknowledge", "MemoryParityError", "GatewayPathUnavailable",
        "GatewayTargetSilent", "NotAvailable",
    }  # fmt: skip
    assert {name for name in dir(mb) if name[0] != "_"} - {"testing"} == set(mb.__all__)
    assert modbus_aio.testing.__all__ == ["Node", "VirtualLine"]
    assert modbus_aio.blocking.__all__ == ["Instrument", "Master", "Unit", "discover_sunspec", "open_master"]
