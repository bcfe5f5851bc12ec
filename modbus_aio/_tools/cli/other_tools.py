"""What users of mbpoll, modpoll and pymodbus type, and what to give in its place."""

import re
from collections.abc import Collection
from typing import NamedTuple


class _Habit(NamedTuple):
    flags: str
    # The hint helps only where the command has one of these parameters or flags.
    needs: str
    hint: str
    # For the hint's {}, where the user gave no value.
    example: str = ""


_URL, _PLACE = "url line_url", "--numbering"
_SERIAL = "put it in the URL, as in 'rtu:///dev/ttyUSB0?%s={}'"
_HABITS = (
    _Habit("-b --baud --baudrate --speed", _URL, _SERIAL % "baud", "9600"),
    _Habit("-P --parity", _URL, _SERIAL % "parity", "N"),
    _Habit("-s --stopbits --stop", _URL, _SERIAL % "stopbits", "2"),
    _Habit("-d --bytesize --databits --bits", _URL, _SERIAL % "bytesize", "8"),
    _Habit("-R -F --rs485", _URL, _SERIAL % "rs485", "true"),
    _Habit("--echo --handle-local-echo", _URL, _SERIAL % "echo", "true"),
    _Habit("--host --hostname --ip --server --tcp", _URL, "put it in the URL, as in tcp://{}:502", "HOST"),
    _Habit(
        "--port --tcp-port --serial-port --serial --device --com --rtu --url",
        _URL,
        "put it in the URL, as in tcp://HOST:502 or 'rtu:///dev/ttyUSB0?baud=9600'",
    ),
    _Habit(
        "-m --mode --method --framer --comm --protocol --ascii --udp --tls",
        _URL,
        "the URL's scheme says that, as in rtu://, ascii://, tcp://, udp://, tls:// or rtu+tcp://",
    ),
    _Habit(
        "-a --slave --slaves --slave-id --slave-address --unit-id --units --device-id --id --station",
        "--unit",
        "give --unit {}",
        "N",
    ),
    _Habit(
        "-r --reference",
        _PLACE,
        "give the table and the address after the URL, as in `holding {} --numbering 1-based`, "
        "since mbpoll and modpoll count from 1; leave --numbering out if you gave them -0",
        "1",
    ),
    _Habit(
        "--address --addr --register --reg --start",
        _PLACE,
        "give the table and the address after the URL, as in `holding {}`; "
        "addresses count from 0, unless you give --numbering",
        "0",
    ),
    _Habit("--address --addr", "--unit", "give --unit {}", "N"),
    _Habit(
        "--table --function --fc --holding --input --coil --coils --discrete",
        _PLACE,
        "name the table after the URL: holding, input, coils or discrete",
    ),
    _Habit("--value --values", "--multiple", "give values after the address, as in `holding 0 {}`", "42"),
    _Habit("-c --count --quantity --length", "--multiple", "it writes as many values as you give"),
    _Habit("-c --count --quantity --length", _PLACE, "give it after the address, as in `holding 0 {}`", "10"),
    _Habit("-B --byteorder --wordorder --endian --swap", "--order", "give --order ABCD, CDAB, BADC or DCBA"),
    _Habit("--datatype --float --signed", "--type", "give --type, as in --type float32 or --type int16"),
    _Habit("-l --rate --poll-rate --period", "--interval", "give --interval, in seconds"),
    _Habit("-l --rate --poll-rate --period --interval", "--explore", "`modbus-aio poll` reads repeatedly"),
    _Habit("--once", "--count", "give --count 1"),
    _Habit("--retries --retry", "--multiple", "a write is never repeated"),
    _Habit("-v --verbose --debug", "--trace", "--trace shows the frames"),
)
# Short options that we have too, each with the values that only their other meaning can have.
_FALSE_FRIENDS = (
    ("-p", "[0-9]+", "a port goes in the URL, as in tcp://HOST:{}"),
    ("-p", "none|even|odd", _SERIAL % "parity"),
    ("-t", "[0134](:.*)?", "name the table after the URL, and a type as in `holding 0 --type float32`"),
    ("-o", "[0-9.]+", "give --timeout {}"),
)


def hint_for_option(flag: str, value: str, offered: Collection[str]) -> str:
    """For an option that the command lacks. `offered` has its flags, and the names of its parameters."""
    for habit in _HABITS:
        is_meant = _bare(flag) in map(_bare, habit.flags.split())
        if is_meant and any(each in offered for each in habit.needs.split()):
            return habit.hint.format(value if _is_like(value, habit.example) else habit.example)
    return ""


def hint_for_value(flag: str, value: str) -> str:
    for own, pattern, hint in _FALSE_FRIENDS:
        if flag == own and re.fullmatch(pattern, value):
            return hint.format(value)
    return ""


def _bare(flag: str) -> str:
    """--baud-rate, --baud_rate and --BaudRate are all --baudrate."""
    return re.sub("[-_]", "", flag.lower()) if flag.startswith("--") else flag


def _is_like(value: str, example: str) -> bool:
    """The word after an unknown option need not be its value."""
    return example != "true" and bool(re.fullmatch(r"[\w.,-]+", value))
