"""Advice is data: messages keep their hints, each renderer words them, and no code reads a message."""

import ast
import copy
import pickle
import re

import pytest

import modbus_aio as mb
from modbus_aio._stack import hints
from modbus_aio._stack.errors import message_of
from modbus_aio._stack.master import messages
from modbus_aio._tools.cli.hint_rendering import CommandRenderer
from modbus_aio._tools.site.file.hint_rendering import in_site_syntax

from .test_package import PACKAGE

OPTIONS = frozenset(["--timeout", "--unit", "--quirk", "--resync", "--numbering", "--width", "--wait"])
COMMAND = CommandRenderer(OPTIONS, has_profile=False)

# A hint, and its wording in Python, in the command and in a site file.
WORDINGS = [
    (hints.ProfileSetting("hub", "a b"), 'hub="a b"', "--setting 'hub=a b'", 'hub = "a b"'),
    (hints.ProfileSetting("unit", 5), "unit=5", "--setting unit=5", "profile_unit = 5"),
    (
        hints.ProfileSetting("columns", {"ignore": ["x", 3]}),
        'columns={"ignore": ["x", 3]}',
        "--setting columns.ignore=x --setting columns.ignore=3",
        'columns = { ignore = ["x", 3] }',
    ),
    (hints.MasterSetting("resync"), "resync", "--resync", "resync"),
    (hints.MasterSetting("guard", 0), "guard=0", "guard=0", "guard = 0"),
    (hints.Quirk("lock_step"), "the quirk 'lock_step'", "--quirk lock_step", 'quirks = ["lock_step"]'),
    (
        hints.MisplacedOption("open_master", "quirks", ["a", "b"]),
        "pass quirks=['a', 'b'] to open_master",
        "give --quirk a --quirk b",
        'set quirks = ["a", "b"] under [lines.NAME]',
    ),
    (
        hints.MisplacedOption("master.unit", "unit", hints.Numeral("0x11")),
        "choose the unit with master.unit(0x11)",
        "give --unit 0x11",
        "set unit = 0x11 under [devices.NAME]",
    ),
    (
        hints.MisplacedOption("open_master", "resync", "holding:10:3"),
        "pass resync='holding:10:3' to open_master",
        "give --resync holding:10:3",
        'set resync = "holding:10:3" under [lines.NAME]',
    ),
    (
        hints.MisplacedOption("open_master", "lazy", True),
        "pass lazy=True to open_master",
        "give --wait",
        "do without lazy",
    ),
    (hints.WideRegisters(4), "set register_width=4", "give --width 4", 'set addressing = "value"'),
    (
        hints.SunSpecDiscovery(),
        "discover_sunspec (--profile sunspec)",
        "--profile sunspec",
        'profile = "sunspec"',
    ),
    (
        hints.OtherNumbering("400001"),
        'choose the numbering "400001"',
        "give --numbering 400001",
        'set numbering = "400001"',
    ),
    (
        hints.ManualNumbersInProfile(),
        "if the profile has a manual's numbers, set numbering to 40001",
        "if that is a manual's number, give --numbering 40001",
        'if the profile has a manual\'s numbers, set numbering = "40001"',
    ),
    (
        hints.ManualNumber(30011, "40001", "input_registers", 10),
        'wire_address(30011, "40001") gives the wire address 10, for read_input_registers (function 4) only',
        "give --numbering 40001, or `input 10`",
        "it is input:10",
    ),
    (
        hints.EncodedValue("uint16", 21.5, (215,), scale=0.1),
        'Codec("uint16", scale=0.1).encode(21.5) gives [215]',
        "as uint16 with scale=0.1, 21.5 is 215",
        # A site writes only points, so it never meets this hint.
        'Codec("uint16", scale=0.1).encode(21.5) gives [215]',
    ),
    (
        hints.Aside(hints.compose("; try ", hints.MasterSetting("timeout", 2))),
        "; try timeout=2",
        "; try --timeout 2",
        "; try timeout = 2",
    ),
    (hints.Subject("unit 1"), *["unit 1: "] * 3),
    (hints.CannotOpen("COM3"), *["cannot open COM3"] * 3),
    (hints.CannotListen("tcp://127.0.0.1:502"), *["cannot listen on tcp://127.0.0.1:502"] * 3),
]


@pytest.mark.parametrize(("hint", "python", "command", "site"), WORDINGS, ids=[row[1] for row in WORDINGS])
def test_each_renderer_has_its_own_syntax(hint, python, command, site):
    message = hints.compose(hint)
    assert (message, COMMAND.text(message), hints.render(message, in_site_syntax)) == (python, command, site)


def test_every_kind_of_hint_is_tried():
    assert {type(row[0]) for row in WORDINGS} == set(hints.Hint.__subclasses__())


def test_text_that_only_looks_like_advice_is_left_alone():
    text = "the point 'pass timeout=3 to open_master, set register_width=4 (--setting unit=1)'"
    assert COMMAND.text(text) == hints.render(text, in_site_syntax) == text


def test_a_message_without_hints_is_an_ordinary_string():
    assert type(hints.compose("a", hints.joined(", ", ["b", "", "c"]))) is str


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
@pytest.mark.parametrize("kind", [ValueError, mb.ProfileError, mb.ResponseTimeout, mb.IllegalDataAddress])
def test_hints_survive_copy_and_pickle(kind, duplicate):
    message = hints.compose(*(row[0] for row in WORDINGS))
    assert duplicate(message).parts == message.parts
    error = duplicate(kind(message))
    assert type(str(error)) is str and str(error) == message_of(error)
    assert error.args[-1] == message and repr(error.args[-1]) == repr(str(message))
    assert COMMAND.error(error).endswith(COMMAND.text(message))


def test_the_master_passes_hints_on():
    error = mb.InvalidResponse(hints.compose("try ", hints.Quirk("lock_step")))
    error.unit, error.function = 1, 3
    passed_on = messages.resync_error(error)
    assert COMMAND.error(passed_on).endswith("failed: unit 1, function 3: try --quirk lock_step")


def test_a_wrong_mbap_length_replaces_the_decoders_advice():
    error = mb.InvalidResponse(hints.compose("8 bytes (too many)", hints.Aside(" (try this)")))
    assert str(messages.wrong_length_error(error)).startswith("8 bytes (too many) (the MBAP length")


# The names by which the package knows errors and their messages.
MESSAGE_NAMES = re.compile(
    r"(\w+_)?(error|refusal|failure|message|cause|warning|summary|problem|advice|remedy)"
)
STRING_READERS = {
    *("startswith", "endswith", "removeprefix", "removesuffix", "replace", "find", "rfind", "index"),
    *("split", "rsplit", "splitlines", "partition", "rpartition"),
}
PATTERN_READERS = {"sub", "subn", "search", "match", "fullmatch", "findall", "finditer", "split", "parse"}
ALLOWED_READERS = {
    # These read the texts of pyserial and of the YAML library.
    ("_stack/transports/serial_port/causes.py", "fullmatch"),
    ("_devices/formats/yaml_tree.py", "partition"),
    # It indents the lines of a message that has been rendered.
    ("_tools/cli/run_and_exit.py", "split"),
    # It masks names and numbers, to tell whether two causes are alike.
    ("_devices/profiles/report.py", "sub"),
}


def is_message(node):
    """Whether the expression is named like a message, or is the text of something that is."""
    match node:
        case ast.Name(name) | ast.Attribute(attr=name):
            return bool(MESSAGE_NAMES.fullmatch(name))
        case ast.Call(ast.Name("str" | "repr"), [argument]):
            return is_message(argument)
        case ast.Call(ast.Name("message_of" | "error_text")) | ast.Subscript(ast.Attribute(attr="args")):
            return True
        case ast.BoolOp(values=values):
            return any(map(is_message, values))
    return False


def message_readers(source):
    """The names of the operations in the source that look into a message."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(ast.Attribute(text, method)) if method in STRING_READERS and is_message(text):
                yield method
            case ast.Call(ast.Attribute(attr=method), arguments) if method in PATTERN_READERS:
                if any(map(is_message, arguments)):
                    yield method
            case ast.Compare(ast.Constant(str()), [ast.In() | ast.NotIn()], [text]) if is_message(text):
                yield "in"


@pytest.mark.parametrize(
    "line",
    [
        'str(error).partition(" (")',
        'message.startswith("cannot open")',
        'PREFIX.sub("", each.error or "")',
        're.search("quirk", error.args[0])',
        '"busy" in str(refusal)',
    ],
)
def test_the_search_finds_the_usual_ways_to_read_a_message(line):
    assert list(message_readers(line))


def test_no_code_reads_a_message():
    """The search goes by names, so it misses a message that is kept under another name, such as `text`."""
    found = [
        (file.relative_to(PACKAGE).as_posix(), operation)
        for file in PACKAGE.rglob("*.py")
        for operation in message_readers(file.read_text("utf-8"))
    ]
    assert sorted(found) == sorted(ALLOWED_READERS)
