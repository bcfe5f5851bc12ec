"""The check finds what would break a program, and nothing else. Today's package stands in for the release."""

import shutil
import subprocess

import pytest

from ..support.peers import need
from .check import RELEASES, TODAY, CannotCheck, breaks, run_examples, unpack

BREAKING = """
del Slave.unit_counters
DeviceBusy.code = 0x66
Unit.read_coils = lambda self, start, count: None
open_master.__kwdefaults__["retries"] = 99
Handler.diagnostic_register = property(lambda self: 0)
__all__.remove("lrc")
for kind in type(DataStore().coils).__mro__:
    if "__iter__" in vars(kind):
        del kind.__iter__
"""
RESPELT = {
    '"--read-only"': '"--readonly"',
    '"json"': '"jsonl"',
    "swapped_crc": "crc_swapped",
    "keepalive": "keep_alive",
    "loose_length": "any_length",
    "local_port": "own_port",
    "listen_writes": "listen_for_writes",
    "last_sample": "latest_sample",
    "unit_silent": "unit_quiet",
}

HARMLESS = """
class Codec:
    _inner_class = __getattr__("Codec")

    def __init__(self, type, new_argument=None, **settings):
        self._inner = self._inner_class(type, **settings)

    def __getattr__(self, name):
        return getattr(self._inner, name)

Slave.new_method = lambda self: None
open_master.__kwdefaults__["timeout"] = 1
DataStore.exception_status = property(
    lambda self: self._status, lambda self, value: setattr(self, "_status", value)
)
"""
MOVED = {"._stack": "._protocol", "SparseTable": "Values", "UnitMapping": "ServedUnits"}


def changed_copy(tree, addition="", replacements=None):
    package = tree / "modbus_aio"
    shutil.copytree(TODAY / "modbus_aio", package, ignore=shutil.ignore_patterns("__pycache__"))
    for file in package.rglob("*.py"):
        text = file.read_text("utf-8")
        for old, new in (replacements or {}).items():
            text = text.replace(old, new)
        file.write_text(text + addition * (file == package / "__init__.py"), "utf-8")
    return tree


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    (lines,) = breaks([TODAY], changed_copy(tmp_path_factory.mktemp("broken"), BREAKING, RESPELT))
    return lines


@pytest.mark.parametrize(
    "expected",
    [
        "Slave.unit_counters: no longer there",
        "Unit.read_coils(address): parameter was removed",
        "Unit.read_coils with await: no longer there",
        "open_master(retries): the default was 2, and is 99",
        "from modbus_aio import lrc: no longer there",
        "DeviceBusy.code == 6: no longer there",
        "Handler.diagnostic_register = ...: no longer there",
        "DataStore.coils.__iter__: no longer there",
        "modbus-aio gateway(--read-only): parameter was removed",
        "modbus-aio read --format 'json': no longer there",
        "open_master('tcp://:1?keepalive=10'): no longer there",
        "open_master(quirks=['swapped_crc']): no longer there",
        "open_master(quirks=['loose_length']): no longer there",
        "open_master('udp://:1?local_port=5020'): no longer there",
        "LinkEvent.kind == 'unit_silent': no longer there",
        "Site.health['tank'].last_sample: no longer there",
        "[lines.bus] 'listen = \"tcp://:5020\"\\nlisten_writes = true': no longer there",
    ],
)
def test_a_break_is_found(found, expected):
    assert expected in found


def test_a_changed_default_of_the_command_is_found(tmp_path):
    (found,) = breaks([TODAY], changed_copy(tmp_path, replacements={"Retries = 0": "Retries = 7"}))
    assert "modbus-aio gateway(--retries): the default was 0, and is 7" in found


def test_where_two_releases_disagree_the_older_one_holds(tmp_path):
    changes = 'open_master.__kwdefaults__["retries"] = 5\nDeviceBusy.code = 0x66\n'
    later = changed_copy(tmp_path, f"{changes}Slave.new_method = lambda self: None")
    # The later release is still held to what it added.
    assert breaks([TODAY, later], TODAY) == [
        [],
        ["Slave.new_method without await: no longer there", "Slave.new_method: no longer there"],
    ]
    assert breaks([TODAY, later], later) == [
        [
            "DeviceBusy.code == 6: no longer there",
            "blocking.open_master(retries): the default was 2, and is 5",
            "open_master(retries): the default was 2, and is 5",
        ],
        [],
    ]


def test_moves_fronts_properties_and_additions_are_no_breaks(tmp_path):
    package = changed_copy(tmp_path, HARMLESS, MOVED) / "modbus_aio"
    (package / "_stack").rename(package / "_protocol")
    assert breaks([TODAY], tmp_path) == [[]]


@pytest.mark.parametrize(("addition", "passes"), [("", True), ("del crc16", False)])
def test_the_examples_meet_the_new_package_and_not_their_own(tmp_path, addition, passes):
    release = changed_copy(tmp_path / "release")
    (release / "tests").mkdir()
    (release / "tests/test_docs.py").write_text(
        "from modbus_aio._moved.since import helper\ndef test_example():\n    from modbus_aio import crc16\n"
    )
    result = run_examples(release, changed_copy(tmp_path / "new", addition))
    assert ("1 passed" if passes else "1 failed") in result.stdout
    assert (result.returncode == 0) == passes


def test_a_clone_without_the_release_is_told_what_to_do(tmp_path):
    need(shutil.which("git"), "git")
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    with pytest.raises(CannotCheck, match="git fetch --unshallow"):
        unpack(RELEASES[0], tmp_path, tmp_path)
