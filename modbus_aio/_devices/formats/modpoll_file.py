"""Loads the CSV files of modpoll. They have three kinds of rows, each belonging to the kind above it:

device, NAME, UNIT ID
poll, TABLE, START, SIZE, BYTE ORDER                one read request to that device
ref, NAME, ADDRESS, TYPE, ACCESS, UNITS, SCALE      one value in that request's reply
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from ..._stack.hints import compose
from ..profiles.advice import one_of
from ..profiles.description import Description
from ..profiles.report import Report, Row
from ..values.types import parse_type
from .csv_file import DELIMITERS, first_rows, split_rows
from .file_format import FileFormat, Source
from .point_list import Entry, Keys, as_bad_row, describe_entries, pick
from .rows.header_row import find_header
from .rows.numerals import parse_integer, parse_number
from .rows.sheet import Rows

_TABLES = {
    "coil": "coils",
    "discrete_input": "discrete",
    "holding_register": "holding",
    "input_register": "input",
}
_BIT_TABLES = ("coils", "discrete")
_READ_ONLY_TABLES = ("input", "discrete")
# Our byte order for each of modpoll's, which names the order of the bytes in a word and then of the words.
_ORDERS = {"BE_BE": "ABCD", "LE_BE": "BADC", "BE_LE": "CDAB", "LE_LE": "DCBA"}
_ORDERS_FOR_64_BITS = _ORDERS | {"BE_LE": "GHEFCDAB"}
# The types that are a group of bools, with the number of bools in each.
_GROUPS = {"bool8": 8, "bool16": 16}
# A shorter row is filled up to this length with empty cells.
_CELLS_IN_ROW = 7
# How many rows are looked at to recognise the format.
_ROWS_TO_RECOGNISE = 1000


@dataclass
class _Poll:
    table: str
    addresses: range
    endian: str
    # For each of its `ref` rows: the row's number, and its cells after the first.
    refs: list[tuple[int, list[str]]] = field(default_factory=list)


@dataclass
class _Device:
    name: str
    unit: int
    polls: list[_Poll] = field(default_factory=list)


def _delimiter(source: Source) -> str | None:
    """The delimiter with which the file has `poll` and `ref` rows, or None if it is not modpoll's."""
    for delimiter in DELIMITERS:
        rows = list(islice(first_rows(source.text, delimiter), _ROWS_TO_RECOGNISE))
        first_cells = {cells[0].lower() for _, cells in rows if len(cells) > 3}
        if "poll" in first_cells and "ref" in first_cells:
            # A table of our own may have points with these names.
            return None if find_header(rows, source.options).merit.is_format_1 else delimiter
    return None


def _describe(source: Source, report: Report) -> Description:
    delimiter = _delimiter(source) or ","
    devices = _devices(split_rows(source.text, delimiter), report)
    chosen = pick("unit", source.options.unit, devices, lambda device: (device.unit, device.name), report)
    # Where commas divide the cells, they cannot be decimal marks.
    decimal_mark = source.decimal or ("." if delimiter == "," else None)
    polls = (poll for device in chosen for poll in device.polls)
    entries = (entry for poll in polls for entry in _entries(poll, decimal_mark, report))
    described = describe_entries(entries, report)
    scaled = [keys for keys in described.contents["points"].values() if "scale" in keys]
    _apply_scaling_option(scaled, source, report)
    return described


def _apply_scaling_option(scaled: list[Keys], source: Source, report: Report) -> None:
    """Inverts the scales if the user says that they divide, or warns if they look as though they do.

    modpoll multiplies, but some of its files have a maker's divisors copied into them.
    """
    if source.options.scaling == "divide":
        for keys in scaled:
            keys["scale"] = 1 / keys["scale"]
    elif not source.options.scaling and scaled and all(abs(keys["scale"]) > 1 for keys in scaled):
        cause = "its scales multiply, as in modpoll, but they are all above 1, like a maker's divisors"
        report.warn(cause, advice=compose("Give ", one_of("scaling", "multiply", "divide")))


def _devices(rows: Rows, report: Report) -> list[_Device]:
    devices: list[_Device] = []
    # The device and the poll that the next rows belong to. Each is reset before its row is parsed, so that
    # the rows after a bad one do not go to the device or the poll before it.
    device: _Device | None = None
    poll: _Poll | None = None
    for row, cells in rows.items():
        if not any(cells) or cells[0].startswith("#"):
            continue
        padding = [""] * (_CELLS_IN_ROW - len(cells))
        kind, *rest = [*cells, *padding]
        with as_bad_row(report, Row(row)):
            match kind.lower():
                case "device":
                    device = poll = None
                    device = _Device(rest[0], parse_integer("the unit id", rest[1], None))
                    devices.append(device)
                case "poll":
                    if not device:
                        raise ValueError("it follows no valid device")
                    poll = None
                    poll = _poll(*rest[:4])
                    device.polls.append(poll)
                case "ref":
                    if not poll:
                        raise ValueError("it follows no valid poll")
                    poll.refs.append((row, rest))
                case _ if any(rest[1:]):
                    poll = None
                    raise ValueError(f"a row begins with device, poll or ref, not {kind!r:.60}")
                case _:
                    report.leave_out("titles and notes", Row(row))
    return devices


def _poll(table: str, start: str, size: str, endian: str) -> _Poll:
    if table.lower() not in _TABLES:
        raise ValueError(f"a poll's table is one of {', '.join(_TABLES)}, not {table!r:.60}")
    if endian.upper() not in _ORDERS:
        raise ValueError(f"a poll's order is one of {', '.join(_ORDERS)}, not {endian!r:.60}")
    first = parse_integer("the start", start, None)
    addresses = range(first, first + parse_integer("the size", size, None))
    return _Poll(_TABLES[table.lower()], addresses, endian.upper())


def _entries(poll: _Poll, decimal_mark: str | None, report: Report) -> Iterator[Entry]:
    for row, (name, *cells) in poll.refs:
        name = name.replace(" ", "_")
        points = []
        with as_bad_row(report, Row(row), name):
            points = _points_of_ref(poll, cells, decimal_mark)
        for keys in points:
            yield Entry(Row(row), name, keys)


def _points_of_ref(poll: _Poll, cells: list[str], decimal_mark: str | None) -> list[Keys]:
    """The keys of each point of a `ref` row, from the cells after its name."""
    address, type_name, access, units, scale, *spare = cells
    type_name = type_name.lower()
    if any(cell and not cell.startswith("#") for cell in spare):
        raise ValueError("it has cells after its scale")
    common: Keys = {"access": _access(access, poll)}
    if units:
        common["units"] = units
    # modpoll takes a scale of 0 as none, and scales no bool and no text.
    factor = parse_number("the scale", scale, decimal_mark) if scale else 0
    if factor not in (0, 1) and not type_name.startswith(("bool", "string")):
        common["scale"] = factor
    return [{"table": poll.table} | each | common for each in _values(poll, address, type_name)]


def _access(cell: str, poll: _Poll) -> str:
    """Our key `access` for a cell. modpoll only looks for the letters r and w in it."""
    if poll.table in _READ_ONLY_TABLES or not cell:
        return "r"
    letters = "".join(letter for letter in "rw" if letter in cell.lower())
    # A cell with neither letter is passed on as it is, for the profile's own check to judge.
    return letters or cell


def _values(poll: _Poll, address_cell: str, type_name: str) -> list[Keys]:
    """The address, type and order of a ref's value. A group of bools has several values."""
    number, has_bit, bit_text = address_cell.partition(":")
    address = parse_integer("the address", number, None)
    if address not in poll.addresses:
        raise ValueError(f"its address {address} is not in its poll, so modpoll leaves it out")
    if has_bit and type_name != "bool":
        raise ValueError("only a bool can have a bit")
    if poll.table in _BIT_TABLES:
        return [{"address": each, "type": "bool"} for each in _coils(poll, address, type_name)]
    if has_bit:
        bit = parse_integer("the bit", bit_text, None)
        return [{"address": address, "type": "uint16", "order": _ORDERS[poll.endian], "bit": bit}]
    if type_name in _GROUPS:
        # A group begins with the first byte on the wire, which is the register's high byte.
        bits = [*range(8, 16), *range(8)][: _GROUPS[type_name]]
        return [{"address": address, "type": "uint16", "bit": bit} for bit in bits]
    if type_name == "bool":
        raise ValueError(f"a bool in a register needs its bit, as in {address}:0")
    if found := re.fullmatch("string([0-9]{1,3})", type_name):
        size = 2 * math.ceil(int(found[1]) / 2)
        return [{"address": address, "type": f"string[{size}]"}]
    value_type = parse_type(type_name)
    orders = _ORDERS_FOR_64_BITS if value_type.size == 8 else _ORDERS
    return [{"address": address, "type": value_type.name, "order": orders[poll.endian]}]


def _coils(poll: _Poll, address: int, type_name: str) -> range:
    """The addresses of the coils or discrete inputs that a ref stands for."""
    if type_name in _GROUPS:
        # A group's address counts bytes from the start of the poll.
        first = 8 * (address - poll.addresses.start)
        coils = poll.addresses[first : first + _GROUPS[type_name]]
        if not coils:
            raise ValueError("its coils are not in its poll, since each address of a group stands for 8")
        return coils
    if type_name != "bool":
        raise ValueError(f"the {poll.table} are single bits, and no {type_name!r:.60}")
    size = poll.addresses.stop - poll.addresses.start
    has_ref_for_each_byte = len(poll.refs) == (size + 7) // 8
    if has_ref_for_each_byte and address > poll.addresses.start:
        raise ValueError("it is 8 coils to older versions of modpoll and one to newer ones: write bool8")
    return range(address, address + 1)


FORMAT = FileFormat(
    suffixes=(".csv", ".tsv", ".txt"),
    describe=_describe,
    options=("unit", "scaling", "skip_bad_rows"),
    recognizes=lambda source: _delimiter(source) is not None,
)
