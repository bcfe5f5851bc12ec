"""What users of mbpoll, modpoll and pymodbus type, and what to give in its place."""

import re
from collections.abc import Collection
from typing import NamedTuple


class _ForeignOption(NamedTuple):
    """An option of another tool, and the hint that says how to do the same here."""

    # Its spellings, separated by spaces.
    flags: str
    # Parameters or flags, separated by spaces. The hint helps only in a subcommand that has one of them.
    needs: str
    hint: str
    # What fills the hint's {} if the user gave no value.
    example: str = ""


# The `needs` of the subcommands that take a URL, and of those that take TABLE ADDRESS.
_URL = "url line_url"
_PLACE = "--numbering"
# The hint for a serial setting. The setting's name fills %s here, and the user's value fills {} later.
_SERIAL = "put it in the URL, as in 'rtu:///dev/ttyUSB0?%s={}'"
# The first entry that fits both the flag and the subcommand counts.
_FOREIGN_OPTIONS = (
    _ForeignOption("-b --baud --baudrate --speed", _URL, _SERIAL % "baud", "9600"),
    _ForeignOption("-P --parity", _URL, _SERIAL % "parity", "N"),
    _ForeignOption("-s --stopbits --stop", _URL, _SERIAL % "stopbits", "2"),
    _ForeignOption("-d --bytesize --databits --bits", _URL, _SERIAL % "bytesize", "8"),
    _ForeignOption("-R -F --rs485", _URL, _SERIAL % "rs485", "true"),
    _ForeignOption("--echo --handle-local-echo", _URL, _SERIAL % "echo", "true"),
    _ForeignOption(
        "--host --hostname --ip --server --tcp", _URL, "put it in the URL, as in tcp://{}:502", "HOST"
    ),
    _ForeignOption(
        "--port --tcp-port --serial-port --serial --device --com --rtu --url",
        _URL,
        "put it in the URL, as in tcp://HOST:502 or 'rtu:///dev/ttyUSB0?baud=9600'",
    ),
    _ForeignOption(
        "-m --mode --method --framer --comm --protocol --ascii --udp --tls",
        _URL,
        "the URL's scheme says that, as in rtu://, ascii://, tcp://, udp://, tls:// or rtu+tcp://",
    ),
    _ForeignOption(
        "-a --slave --slaves --slave-id --slave-address --unit-id --units --device-id --id --station",
        "--unit",
        "give --unit {}",
        "N",
    ),
    _ForeignOption(
        "-r --reference",
        _PLACE,
        "give the table and the address after the URL, as in `holding {} --numbering 1-based`, "
        "since mbpoll and modpoll count from 1; leave --numbering out if you gave them -0",
        "1",
    ),
    _ForeignOption(
        "--address --addr --register --reg --start",
        _PLACE,
        "give the table and the address after the URL, as in `holding {}`; "
        "addresses count from 0, unless you give --numbering",
        "0",
    ),
    _ForeignOption("--address --addr", "--unit", "give --unit {}", "N"),
    _ForeignOption(
        "--table --function --fc --holding --input --coil --coils --discrete",
        _PLACE,
        "name the table after the URL: holding, input, coils or discrete",
    ),
    _ForeignOption(
        "--value --values", "--multiple", "give values after the address, as in `holding 0 {}`", "42"
    ),
    _ForeignOption("-c --count --quantity --length", "--multiple", "it writes as many values as you give"),
    _ForeignOption(
        "-c --count --quantity --length", _PLACE, "give it after the address, as in `holding 0 {}`", "10"
    ),
    _ForeignOption(
        "-B --byteorder --wordorder --endian --swap", "--order", "give --order ABCD, CDAB, BADC or DCBA"
    ),
    _ForeignOption(
        "--datatype --float --signed", "--type", "give --type, as in --type float32 or --type int16"
    ),
    _ForeignOption("-l --rate --poll-rate --period", "--interval", "give --interval, in seconds"),
    _ForeignOption(
        "-l --rate --poll-rate --period --interval", "--explore", "`modbus-aio poll` reads repeatedly"
    ),
    _ForeignOption("--once", "--count", "give --count 1"),
    _ForeignOption("--retries --retry", "--multiple", "a write is never repeated"),
    _ForeignOption("-v --verbose --debug", "--trace", "--trace shows the frames"),
)
# Short flags that mean one thing here and another in other tools. Each has a pattern for the values that
# only the other meaning can have, and a hint.
_SHARED_FLAGS = (
    ("-p", "[0-9]+", "a port goes in the URL, as in tcp://HOST:{}"),
    ("-p", "none|even|odd", _SERIAL % "parity"),
    ("-t", "[0134](:.*)?", "name the table after the URL, and a type as in `holding 0 --type float32`"),
    ("-o", "[0-9.]+", "give --timeout {}"),
)


def hint_for_option(flag: str, value: str, offered: Collection[str]) -> str:
    """The hint for an option that the subcommand lacks, or "" if there is none.

    `offered` has the subcommand's flags, and the names of its parameters.
    """
    for foreign in _FOREIGN_OPTIONS:
        is_meant = _normalised(flag) in map(_normalised, foreign.flags.split())
        is_helpful = any(each in offered for each in foreign.needs.split())
        if is_meant and is_helpful:
            return foreign.hint.format(_value_to_show(value, foreign.example))
    return ""


def hint_for_value(flag: str, value: str) -> str:
    """The hint for a flag of ours whose value shows that another tool's meaning was intended, or ""."""
    for shared_flag, pattern, hint in _SHARED_FLAGS:
        if flag == shared_flag and re.fullmatch(pattern, value):
            return hint.format(value)
    return ""


def _normalised(flag: str) -> str:
    """The spelling in which flags are compared: --baud-rate, --baud_rate and --BaudRate are the same."""
    return re.sub("[-_]", "", flag.lower()) if flag.startswith("--") else flag


def _value_to_show(next_word: str, example: str) -> str:
    """The word after an unknown option if that can be its value, and otherwise the example."""
    is_switch = example == "true"
    if is_switch or not re.fullmatch(r"[\w.,-]+", next_word):
        return example
    return next_word
