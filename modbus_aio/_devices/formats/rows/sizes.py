"""A point's type and size. A column of sizes must agree with the types, and gives a string its length."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from ...._stack.errors import message_of
from ...._stack.hints import Aside, compose, without
from ...profiles.advice import one_of, setting
from ...profiles.report import Row
from ...profiles.spelling import closest
from ...values.byte_sequence import ByteSequence
from ...values.types import parse_type
from ...values.value_type import ValueType
from ..file_error import FileError
from ..point_list import Keys
from .cells import words_in
from .column_guesses import REGISTER_COUNT, gives_sizes
from .headed_sheet import Listing
from .records import Record, Records
from .type_names import is_type, type_keys

_BITS_IN = {"registers": 16, "bytes": 8}
_USUAL_TYPES = ("uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")
_MOST_NAMES = 30
STRING_LENGTH = compose("Give ", one_of("string_length", "registers", "bytes"))


class _Sizes(NamedTuple):
    """A column of sizes."""

    position: int
    by_row: Mapping[int, int]
    # How many bits each one counts, if that shows.
    measure: int | None
    misfits: frozenset[int]


class Types:
    def __init__(self, listing: Listing, records: Records) -> None:
        self._listing = listing
        given = listing.source.options.types or {}
        self._renamed = {str(name).strip(): str(meant) for name, meant in given.items()}
        self._renamed[""] = listing.usual_type
        # The case of a lone letter tells signed from unsigned, as in h and H.
        self._in_any_case = {
            name.casefold(): meant for name, meant in self._renamed.items() if len(name.lstrip("<>=!@")) > 1
        }
        self._string_measure = _BITS_IN.get(listing.string_length or "")
        names = dict.fromkeys(record.get("type", "") for record in records.values())
        self._how_to_name = _advice([name for name in names if not is_type(self._meant_by(name))], given)
        types = {row: self._fixed_type(record) for row, record in records.items()}
        columns = {at: listing.filled[at] for at in listing.unused() if gives_sizes(listing.heading_at(at))}
        if "length" in listing.columns:
            lengths = {row: record["length"] for row, record in records.items() if "length" in record}
            columns = {listing.columns["length"]: lengths}
        self._columns = [self._sizes(position, cells, types) for position, cells in columns.items()]
        self._misfits = {row: column for column in self._columns for row in column.misfits}

    def keys(self, row: int, record: Record, registers: int | None) -> Keys:
        """`registers` is their number if the address is a range."""
        keys = self._named(record.get("type", ""))
        found = parse_type(keys["type"])
        if isinstance(found, ByteSequence):
            keys["type"] = f"{found.name.partition('[')[0]}[{self._length(row, found, registers)}]"
        if column := self._misfits.get(row):
            size, ignoring = column.by_row[row], self._listing.ignoring(column.position)
            in_registers = isinstance(found, ByteSequence) and size == found.size and not self._string_measure
            raise FileError(
                f"{self._listing.label(column.position)} has {size}, which does not fit "
                f"the type {record.get('type', keys['type'])!r:.60}",
                advice=STRING_LENGTH if in_registers else compose("Correct the type, or give ", ignoring),
            )
        if registers not in (None, parse_type(keys["type"]).registers):
            raise ValueError(f"its {registers} addresses do not fit the type {keys['type']!r}")
        return keys

    def _named(self, cell: str) -> Keys:
        name = self._meant_by(cell)
        try:
            return type_keys(name)
        except ValueError as error:
            cause = without(Aside, message_of(error)) if name else "it has no type"
            raise FileError(cause, advice=self._how_to_name) from None

    def _meant_by(self, cell: str) -> str:
        return self._renamed.get(cell, self._in_any_case.get(cell.casefold(), cell))

    def _length(self, row: int, found: ValueType, registers: int | None) -> int:
        """In bytes."""
        if found.size:
            self._listing.stated_lengths.add(f"row {row}")
            return found.size * (self._string_measure or 8) // 8
        if registers:
            return 2 * registers
        column = next((each for each in self._columns if each.by_row.get(row)), None)
        if not column:
            raise ValueError(f"give the length in bytes, as in {found}[16]")
        measure = self._string_measure or column.measure
        if not measure:
            cause = f"{self._listing.label(column.position)} may count a string's registers or its bytes"
            self._listing.report.refuse(cause, Row(row), STRING_LENGTH)
        return column.by_row[row] * (measure or 8) // 8

    def _fixed_type(self, record: Record) -> ValueType | None:
        """The size of a bit field is not that of its type, and a bool's may be anything."""
        with suppress(ValueError):
            cell = record.get("type", "")
            found = parse_type(type_keys(self._meant_by(cell))["type"])
            is_doubled = isinstance(found, ByteSequence) and self._string_measure == _BITS_IN["registers"]
            if found.size and not (found.is_bool or is_doubled or "bit" in record):
                return found
        return None

    def _sizes(
        self, position: int, cells: Mapping[int, str], types: Mapping[int, ValueType | None]
    ) -> _Sizes:
        """The sizes may be in values, registers, bytes or bits."""
        words = words_in(self._listing.heading_at(position))
        pattern = "([0-9]{1,4})" if self._listing.is_format_1 else "([0-9]{1,4})(?:[.,]00?)?"
        by_row = {row: int(whole[1]) for row, cell in cells.items() if (whole := re.fullmatch(pattern, cell))}
        pairs = {row: (count, found.size) for row, count in by_row.items() if (found := types.get(row))}
        stated = 16 if re.fullmatch(REGISTER_COUNT, words) else None
        if all(count == 1 for count, _ in pairs.values()):
            hinted = 16 if re.search(r"\b(reg|word)", words) else 8 if "byte" in words else None
            return _Sizes(position, by_row, hinted, frozenset())
        misfits = {
            bits: frozenset(
                row for row, (count, size) in pairs.items() if not 0 <= count * bits - 8 * size < 16
            )
            for bits in ((stated,) if stated else (16, 8, 1))
        }
        fewest, *others = sorted(misfits, key=lambda bits: len(misfits[bits]))
        is_clear = all(len(misfits[bits]) > len(misfits[fewest]) for bits in others)
        return _Sizes(position, by_row, fewest if is_clear else None, misfits[fewest])


def _advice(unknown: list[str], given: Mapping[str, str]) -> str:
    """Only a slip of the pen gets a suggestion, since a wrong one would give wrong values."""
    meant = {cell[:80]: _corrected(cell) or "TYPE" for cell in unknown[:_MOST_NAMES]}
    examples = ", with such as uint16, int32, float32 or string[8] for TYPE" * ("TYPE" in meant.values())
    return compose("Say what each name stands for, as in ", setting(types={**given, **meant}), f"{examples}")


def _corrected(cell: str) -> str | None:
    same_size = (each for each in _USUAL_TYPES if each[-2:] == cell[-2:])
    return closest(cell, same_size)
