"""A running site reaches devices as any program would. Only the check of its file looks further in."""

import ast
from pathlib import Path

import modbus_aio as mb

SITE = Path(mb.__file__).parent / "_tools" / "site"
KNOW_NO_MODBUS = {
    "_exports",
    "_stack.arguments",
    "_stack.hints",
    "_stack.log",
    "_stack.opening",
    "_stack.quirks",
    "_devices.schedule",
    "_devices.text",
    "_stack.transports.threads",
    "_devices.profiles.spelling",
}


def names_from_other_parts(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level > 1 and node.module not in KNOW_NO_MODBUS:
            yield from (alias.name for alias in node.names)


def test_a_running_site_imports_only_exported_names():
    # The MQTT part reaches devices through `sink.Device` alone.
    used = {name for file in SITE.glob("*.py") for name in names_from_other_parts(file)}
    # The site shares `GatewayRoute` with the command.
    assert {"open_master", "Instrument"} <= used <= {*mb.__all__, "GatewayRoute"}
