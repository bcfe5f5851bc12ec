"""Reads the keys of one point from the cells of its row."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...._stack.errors import message_of
from ...._stack.hints import compose
from ...profiles.advice import one_of
from ...values.types import parse_type
from ..file_error import FileError
from ..point_list import Keys
from . import notation
from .cells import one_line
from .headed_sheet import Listing
from .limits import Limits
from .numerals import parse_integer
from .records import Record, Records
from .scales import Scales
from .sizes import Types
from .table_names import table_in_cell

_TEXTS = ("encoding", "epoch", "device_class", "description", "unconfirmed")
_REFERENCES = ("exponent_from", "decimals_from", "sign_from", "units_from")
_FLAGS = ("fills_register", "polled", "hidden")


class PointReader:
    def __init__(self, listing: Listing, records: Records) -> None:
        self._listing = listing
        self.scales = Scales(listing, records)
        self._types, self._limits = Types(listing, records), Limits(listing, self.scales)

    def keys(self, row: int, record: Record) -> Keys:
        """Raises ValueError."""
        record = self._without_labels_as_units(record)
        keys = self._place_and_type(row, record)
        keys |= self.scales.keys(row, record)
        keys |= self._meaning(record, is_text=parse_type(keys["type"]).is_text)
        keys |= self._access(record)
        keys |= self._limits.keys(row, record, keys)
        keys |= {key: one_line(record[key]) for key in _REFERENCES if key in record}
        keys |= {key: notation.flag(key, record[key]) for key in _FLAGS if key in record}
        return keys | {key: str(record[key]) for key in _TEXTS if key in record}

    def _without_labels_as_units(self, record: Record) -> Record:
        """Makers put both in one column. The labels are an enum only if `columns` says so too."""
        listing, units = self._listing, record.get("units")
        if units is None or (listing.is_format_1 and "enum" not in listing.named):
            return record
        if not notation.is_labels(units):
            is_shared = listing.columns.get("enum") == listing.columns["units"]
            return {key: cell for key, cell in record.items() if key != "enum" or not is_shared}
        rest = {key: cell for key, cell in record.items() if key != "units"}
        return (
            rest
            if "enum" in rest
            else rest | {"description": f"{rest.get('description', '')} {units}".strip()}
        )

    def _place_and_type(self, row: int, record: Record) -> Keys:
        listing, mark, cell = self._listing, self.scales.mark, record["address"]
        if re.fullmatch(r"\d+[.,]\d\d?", cell) and re.fullmatch(
            "bool(ean)?|bit|coil", record.get("type", ""), re.I
        ):
            raise ValueError(f"{cell} seems to name a bit: put the bit into a column bit")
        address, registers = notation.addresses(cell, mark, hexadecimal=listing.hexadecimal)
        keys: Keys = {"address": address}
        if "table" in record:
            with self._or_by_setting("table", "holding", "input"):
                keys["table"] = table_in_cell(record["table"], listing.heading_of("table"))
        keys |= self._types.keys(row, record, registers)
        if "order" in record:
            with self._or_by_setting("order", "ABCD", "CDAB"):
                order = notation.order(record["order"], listing.heading_of("order"), parse_type(keys["type"]))
            if order and keys.setdefault("order", order) != order:
                raise ValueError(f"its type has the order {keys['order']}, and not {order}")
        if "byte" in record:
            keys["byte"] = parse_integer("the byte", record["byte"], mark)
        if bits := record.get("bit"):
            is_field = re.search(r"-|:|\.\.", bits)
            keys |= {"bits": str(bits)} if is_field else {"bit": parse_integer("the bit", bits, mark)}
        return keys

    @contextmanager
    def _or_by_setting(self, key: str, *choices: str) -> Iterator[None]:
        """Where a column's words are not understood, a setting can speak for all its rows."""
        try:
            yield
        except ValueError as error:
            ignoring = self._listing.ignoring(self._listing.columns[key])
            advice = compose(
                f"If all points have the same {key}, give ", ignoring, " and ", one_of(key, *choices)
            )
            raise FileError(message_of(error), advice=advice) from None

    def _meaning(self, record: Record, *, is_text: bool) -> Keys:
        number = self.scales.number
        keys: Keys = {key: notation.labels(record[key]) for key in ("enum", "flags") if key in record}
        if cell := record.get("invalid"):
            keys["invalid"] = cell.split("|") if is_text else notation.invalid_codes(cell, number)
        if cell := record.get("clamp"):
            keys["clamp"] = notation.clamp(cell, number)
        if cell := record.get("interval"):
            keys["interval"] = notation.seconds(cell, self._listing.heading_of("interval"), number)
        return keys

    def _access(self, record: Record) -> Keys:
        cell = record.get("access", "")
        access = notation.access(cell, self._listing.heading_of("access"))
        if cell.lower() in ("w", "write") and self._listing.source.options.w_means == "rw":
            access = "rw"
        return {"access": access} if access else {}
