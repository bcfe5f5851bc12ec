"""The CSV files of modpoll, whose rows are a `device`, a `poll` of it, or a `ref` in that poll."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from ..._stack.hints import compose
from ..profiles.advice import one_of
from ..profiles.description import Description
from ..profiles.report import Report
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
# By the order of the bytes in each word, and of the words: for up to 32 bits, and for 64.
_ORDERS = {
    "BE_BE": ("ABCD", "ABCD"),
    "LE_BE": ("BADC", "BADC"),
    "BE_LE": ("CDAB", "GHEFCDAB"),
    "LE_LE": ("DCBA", "DCBA"),
}
_GROUPS = {"bool8": 8, "bool16": 16}
_CELLS_IN_ROW = 7


@dataclass
class _Poll:
    table: str
    addresses: range
    endian: str
    # Each row's number, and its cells after the first.
    refs: list[tuple[int, list[str]]] = field(default_factory=list)


@dataclass
class _Device:
    name: str
    unit: int
    polls: list[_Poll] = field(default_factory=list)


def _delimiter(source: Source) -> str | None:
    for delimiter in DELIMITERS:
        rows = list(islice(first_rows(source.text, delimiter), 1000))
        if {"poll", "ref"} <= {cells[0].lower() for _, cells in rows if len(cells) > 3}:
            # A table of our own may have points with these names.
            return None if find_header(rows, source.options).merit.is_format_1 else delimiter
    return None


def _describe(source: Source, report: Report) -> Description:
    delimiter = _delimiter(source) or ","
    devices = _devices(split_rows(source.text, delimiter), report)
    chosen = pick("unit", source.options.unit, devices, lambda device: (device.unit, device.name), report)
    mark = source.decimal or ("." if delimiter == "," else None)
    polls = (poll for device in chosen for poll in device.polls)
    described = describe_entries((entry for poll in polls for entry in _entries(poll, mark, report)), report)
    _settle_scaling(
        [keys for keys in described.contents["points"].values() if "scale" in keys], source, report
    )
    return described


def _settle_scaling(scaled: list[Keys], source: Source, report: Report) -> None:
    """modpoll multiplies, but some of its files have a maker's divisors copied into them."""
    if source.options.scaling == "divide":
        for keys in scaled:
            keys["scale"] = 1 / keys["scale"]
    elif not source.options.scaling and scaled and all(abs(keys["scale"]) > 1 for keys in scaled):
        cause = "its scales multiply, as in modpoll, but they are all above 1, like a maker's divisors"
        report.warn(cause, remedy=compose("Give ", one_of("scaling", "multiply", "divide")))


def _devices(rows: Rows, report: Report) -> list[_Device]:
    devices: list[_Device] = []
    device, poll = None, None
    for row, cells in rows.items():
        if not any(cells) or cells[0].startswith("#"):
            continue
        kind, *rest = [*cells, *[""] * (_CELLS_IN_ROW - len(cells))]
        with as_bad_row(report, f"row {row}"):
            # After a bad row, what follows must not go to the device or the poll before it.
            match kind.lower():
                case "device":
                    device, poll = None, None
                    devices.append(device := _Device(rest[0], parse_integer("the unit id", rest[1], None)))
                case "poll" if device:
                    poll = None
                    device.polls.append(poll := _poll(*rest[:4]))
                case "ref" if poll:
                    poll.refs.append((row, rest))
                case "poll" | "ref":
                    raise ValueError(f"it follows no valid {'device' if kind.lower() == 'poll' else 'poll'}")
                case _ if any(rest[1:]):
                    poll = None
                    raise ValueError(f"a row begins with device, poll or ref, not {kind!r:.60}")
                case _:
                    report.leave_out("titles and notes", f"row {row}")
    return devices


def _poll(table: str, start: str, size: str, endian: str) -> _Poll:
    if table.lower() not in _TABLES:
        raise ValueError(f"a poll's table is one of {', '.join(_TABLES)}, not {table!r:.60}")
    if endian.upper() not in _ORDERS:
        raise ValueError(f"a poll's order is one of {', '.join(_ORDERS)}, not {endian!r:.60}")
    first = parse_integer("the start", start, None)
    addresses = range(first, first + parse_integer("the size", size, None))
    return _Poll(_TABLES[table.lower()], addresses, endian.upper())


def _entries(poll: _Poll, mark: str | None, report: Report) -> Iterator[Entry]:
    for row, (name, address, type_name, access, units, scale, *spare) in poll.refs:
        name, points = name.replace(" ", "_"), []
        with as_bad_row(report, f"row {row}", name):
            if any(cell and not cell.startswith("#") for cell in spare):
                raise ValueError("it has cells after its scale")
            common: Keys = {"access": _access(access, poll)} | ({"units": units} if units else {})
            # modpoll takes a scale of 0 as none, and scales no bool and no text.
            factor = parse_number("the scale", scale, mark) if scale else 0
            if factor not in (0, 1) and not type_name.lower().startswith(("bool", "string")):
                common["scale"] = factor
            points = [
                {"table": poll.table} | each | common for each in _values(poll, address, type_name.lower())
            ]
        yield from (Entry(f"row {row}", name, keys) for keys in points)


def _access(cell: str, poll: _Poll) -> str:
    """modpoll only looks for the letters r and w in it."""
    letters = "".join(letter for letter in "rw" if letter in cell.lower())
    return "r" if poll.table in ("input", "discrete") else letters or cell or "r"


def _values(poll: _Poll, place: str, type_name: str) -> list[Keys]:
    """A group of bools makes a point for each."""
    number, has_bit, bit = place.partition(":")
    address = parse_integer("the address", number, None)
    if address not in poll.addresses:
        raise ValueError(f"its address {address} is not in its poll, so modpoll leaves it out")
    if has_bit and type_name != "bool":
        raise ValueError("only a bool can have a bit")
    if poll.table in ("coils", "discrete"):
        return [{"address": each, "type": "bool"} for each in _coils(poll, address, type_name)]
    if has_bit:
        order = _ORDERS[poll.endian][0]
        return [
            {"address": address, "type": "uint16", "order": order, "bit": parse_integer("the bit", bit, None)}
        ]
    if type_name in _GROUPS:
        # The first byte on the wire comes first.
        return [{"address": address, "type": "uint16", "bit": bit ^ 8} for bit in range(_GROUPS[type_name])]
    if type_name == "bool":
        raise ValueError(f"a bool in a register needs its bit, as in {address}:0")
    if found := re.fullmatch("string([0-9]{1,3})", type_name):
        return [{"address": address, "type": f"string[{int(found[1]) + int(found[1]) % 2}]"}]
    value_type = parse_type(type_name)
    return [
        {"address": address, "type": value_type.name, "order": _ORDERS[poll.endian][value_type.size == 8]}
    ]


def _coils(poll: _Poll, address: int, type_name: str) -> range:
    if type_name in _GROUPS:
        # A group's address counts bytes from the start of the poll.
        first = 8 * (address - poll.addresses.start)
        if not (coils := poll.addresses[first : first + _GROUPS[type_name]]):
            raise ValueError("its coils are not in its poll, since each address of a group stands for 8")
        return coils
    if type_name != "bool":
        raise ValueError(f"the {poll.table} are single bits, and no {type_name!r:.60}")
    size = poll.addresses.stop - poll.addresses.start
    if address > poll.addresses.start and len(poll.refs) == -(-size // 8):
        raise ValueError("it is 8 coils to older versions of modpoll and one to newer ones: write bool8")
    return range(address, address + 1)


FORMAT = FileFormat(
    suffixes=(".csv", ".tsv", ".txt"),
    describe=_describe,
    options=("unit", "scaling", "skip_bad_rows"),
    recognizes=lambda source: _delimiter(source) is not None,
)
