"""The package's shape: what it exports, and which part may import which."""

import ast
import inspect
import pickle
import pydoc
import subprocess
import sys
import typing
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import modbus_aio as mb
import modbus_aio.blocking
import modbus_aio.testing
from modbus_aio._exports import DEFINED_IN

from .support.requirements import lowest_versions

PACKAGE = Path(mb.__file__).parent
PUBLIC_MODULES = (mb, modbus_aio.blocking, modbus_aio.testing)
EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name) for module in PUBLIC_MODULES for name in module.__all__
}
LAZY_CLASSES = [
    export
    for export, module in DEFINED_IN.items()
    if inspect.isclass(export) and module.startswith(("modbus_aio._devices.", "modbus_aio._tools."))
]
# Imports point down this list only.
LAYERS = [
    {"__main__"},
    {"_tools.cli"},
    {"__init__", "blocking", "testing"},
    {"_tools.site", "_tools.survey"},
    {"_tools.gateway"},
    {"_devices.instruments"},
    {"_devices.formats"},
    {"_devices.profiles"},
    {"_devices.values", "_devices.schedule", "_devices.text", "_devices.toml_text"},
    {"_stack.master", "_stack.slave"},
    {"_stack.transports", "_stack.opening", "_stack.forwarding"},
    {"_stack.link"},
    {"_stack.framing"},
    {"_stack.pdu"},
    {"_stack.checksums"},
    {"_stack.arguments", "_stack.errors", "_stack.c_extension", "_stack.log", "_stack.quirks"},
    {"_stack.hints", "_stack.blocking_handle", "_exports", "_native", "_version"},
    # These three only hold the parts above.
    {"_tools", "_devices", "_stack"},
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


def part_of(module):
    """The entry of LAYERS that a module belongs to."""
    names = module.split(".")[1:] or ["__init__"]
    return ".".join(names[:2]) if names[0] in ("_stack", "_devices", "_tools") else names[0]


def imports_of(part):
    for module, file in MODULES.items():
        if part_of(module) == part:
            yield from imports_in(file)


def parts_used_by(part):
    return {part_of(name) for name in imports_of(part) if name.split(".")[0] == "modbus_aio"} - {part}


@pytest.mark.parametrize("part", sorted(set(map(part_of, MODULES))))
def test_imports_point_down(part):
    assert not [used for used in parts_used_by(part) if DEPTH[used] <= DEPTH[part]]


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports_in(file)) & MODULES.keys() for name, file in MODULES.items()}
    assert graph["modbus_aio._stack.link.link"] >= {
        "modbus_aio._stack.link.echo",
        "modbus_aio._stack.link.protocol",
    }
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_command_uses_only_the_public_interface():
    assert parts_used_by("_tools.cli") == {
        "__init__",
        "testing",
        "_tools.gateway",
        "_tools.survey",
        "_devices.text",
        # Hints are not exported, and the command needs these to render them.
        "_stack.hints",
        "_stack.errors",
        "_devices.toml_text",
        "_tools.site",
    }
    from_the_site = {name for name in imports_of("_tools.cli") if "._tools.site" in name}
    assert from_the_site == {"modbus_aio._tools.site.file.hint_rendering"}
    from_the_survey = {name for name in imports_of("_tools.cli") if "._tools.survey" in name}
    assert from_the_survey == {"modbus_aio._tools.survey.with_profiles"}


@pytest.mark.parametrize("part", ["_stack.pdu", "_stack.framing", "_devices.values", "_devices.profiles"])
def test_the_core_has_no_io_and_no_clock(part):
    assert not {"asyncio", "os", "socket", "time"} & set(imports_of(part))


def output_of(program):
    """What a program prints in a new interpreter, in which nothing has been imported yet."""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def modules_loaded_by(program):
    return set(output_of(f"{program}\nimport sys; print(*sys.modules)").split())


def lazy_parts_among(modules):
    prefixes = ("modbus_aio._devices.", "modbus_aio._tools.")
    return {part_of(module) for module in modules if module.startswith(prefixes)}


def test_importing_loads_no_optional_library():
    loaded = modules_loaded_by("from modbus_aio import *")
    assert "modbus_aio._tools.survey" in loaded
    assert not {"typer", "rich", "serial", "cryptography", "sunspec2", "aiomqtt"} & loaded


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("open_master", set()),
        ("scan", {"_tools.survey"}),
        ("open_sniffer", {"_tools.survey"}),
        ("Codec", {"_devices.values"}),
    ],
)
def test_an_export_loads_only_its_own_part(name, parts):
    assert lazy_parts_among(modules_loaded_by(f"from modbus_aio import {name}")) == parts


def test_a_scan_that_finds_a_device_loads_no_other_part():
    program = """
import asyncio, modbus_aio as mb
async def main():
    async with mb.open_slave("tcp://127.0.0.1:0", {1: mb.DataStore()}) as slave:
        (found,) = [each async for each in mb.scan(slave.url, [1], timeout=10)]
        assert found.identification
asyncio.run(main())
"""
    assert lazy_parts_among(modules_loaded_by(program)) == {"_tools.survey"}


def test_an_instrument_does_not_load_the_readers_of_files():
    assert "modbus_aio._devices.formats.loading" not in modules_loaded_by("from modbus_aio import Instrument")


def test_each_library_that_users_get_has_a_floor():
    floors = lowest_versions()
    assert {"cffi", "cryptography", "pyserial", "rich", "typer"} <= floors.keys()
    # With 3.4 a port does not open.
    assert floors["pyserial"] >= "3.5"


def test_the_exports_are_kept_for_good():
    assert set(mb.__all__) == {
        "CHECKSUM_BACKEND", "crc16", "lrc",
        "open_master", "Master", "Unit", "Function", "Diagnostic", "Counters", "FrameEvent", "LinkEvent",
        "RequestEvent", "Broadcast", "EventCounter", "EventLog", "Opening",
        "open_slave", "Slave", "Handler", "DataStore", "RequestInfo", "current_request", "read_only",
        "Servable",
        "load_profile", "Profile", "Point", "ProfileError", "Instrument", "Reading", "poll", "Sample",
        "Simulator", "Codec", "wire_address", "discover_sunspec", "decode_exchange",
        "scan", "Found", "open_sniffer", "Sniffer", "Overheard",
        "open_site", "check_site", "Site", "SiteError", "Health", "BrokerHealth",
        "ModbusError", "ResponseTimeout", "InvalidResponse", "LinkError", "QueueFull", "ExceptionResponse",
        "IllegalFunction", "IllegalDataAddress", "IllegalDataValue", "DeviceFailure", "Acknowledge",
        "DeviceBusy", "NegativeAcknowledge", "MemoryParityError", "GatewayPathUnavailable",
        "GatewayTargetSilent", "NotAvailable",
    }  # fmt: skip
    assert {name for name in dir(mb) if name[0] != "_"} - {"testing"} == set(mb.__all__)
    assert modbus_aio.testing.__all__ == ["Node", "VirtualLine"]
    assert modbus_aio.blocking.__all__ == [
        "Broadcast", "Instrument", "Master", "Unit", "discover_sunspec", "open_master",
    ]  # fmt: skip


def public_hints(thing):
    return [hint for name, hint in typing.get_type_hints(thing).items() if not name.startswith("_")]


def public_annotations(export):
    """Those of a function, or those of a class's public fields, properties and methods."""
    if not callable(export):
        return
    yield from public_hints(export)
    if not inspect.isclass(export):
        return
    for name in dir(export):
        is_private = name.startswith("_") and not name.endswith("__")
        is_private_constructor = name == "__init__" and "makes it" in " ".join(export.__doc__.split())
        if is_private or is_private_constructor:
            continue
        member = getattr(export, name, None)
        if isinstance(member, property):
            member = member.fget
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from public_hints(member)


def classes_in(annotation):
    outer = typing.get_origin(annotation) or annotation
    if inspect.isclass(outer):
        yield outer
    # A list holds the parameters of a Callable.
    for inner in annotation if isinstance(annotation, list) else typing.get_args(annotation):
        yield from classes_in(inner)


def test_each_class_in_a_public_signature_is_exported():
    annotations = [each for export in EXPORTS.values() for each in public_annotations(export)]
    ours = {
        cls for each in annotations for cls in classes_in(each) if cls.__module__.startswith("modbus_aio")
    }
    assert {mb.Health, mb.FrameEvent, mb.Opening, modbus_aio.blocking.Broadcast} <= ours
    # Only an argument has this type, and a user writes `Unit | Broadcast` for it.
    assert {cls.__name__ for cls in ours - set(EXPORTS.values())} == {"Route"}


@pytest.mark.parametrize("path", [path for path, export in EXPORTS.items() if callable(export)])
def test_an_export_reports_its_public_module(path):
    export = EXPORTS[path]
    assert f"{export.__module__}.{export.__qualname__}" == path
    assert pickle.loads(pickle.dumps(export)) is export
    assert export.__doc__.splitlines()[0] in pydoc.render_doc(export, renderer=pydoc.plaintext)


@pytest.mark.parametrize("module", sorted({DEFINED_IN[each] for each in LAZY_CLASSES}))
def test_a_class_reports_its_public_module_before_anyone_names_it(module):
    """Whatever hands out an object has imported the module that defines its class, and perhaps no more."""
    names = [each.__name__ for each in LAZY_CLASSES if DEFINED_IN[each] == module]
    program = f"""
import typing, {module} as home
for name in {names}:
    typing.get_type_hints(getattr(home, name))
    print(getattr(home, name).__module__)
"""
    assert set(output_of(program).split()) == {"modbus_aio"}


def test_a_pickle_has_no_private_path_and_loads_in_a_new_program():
    data = pickle.dumps([mb.Found(unit=1, url="tcp://plc"), mb.EventCounter(False, 3), mb.DeviceBusy()])
    assert b"modbus_aio._" not in data
    program = f"import pickle; print(*(type(each).__name__ for each in pickle.loads({data!r})))"
    assert output_of(program).split() == ["Found", "EventCounter", "DeviceBusy"]
