"""Values as text. What a device or a profile says stays text, in a terminal and in a spreadsheet."""

import csv
import io
import json
import math
import re
import struct
from collections.abc import Iterable
from datetime import datetime
from typing import Any

# After a semicolon too, since many spreadsheets split cells there.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@])""")
_FLOAT32 = struct.Struct(">f")
_SMALLEST_NORMAL = 2.0**-126
_FORMS = [f"%.{digits}g" for digits in range(1, 10)]
# A normal float32 keeps any six digits, so rounding to six finds the shorter forms too.
_FORMS_FOR_NORMALS = _FORMS[5:]


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def shortest(value: Any, type_name: str) -> Any:
    """A float32 as the fewest digits that give its bits: 0.1, not 0.10000000149011612."""
    if type_name != "float32" or not isinstance(value, float):
        return value
    try:
        # A scaled value is no float32 any more, and keeps its digits.
        if _FLOAT32.unpack(bits := _FLOAT32.pack(value))[0] != value:
            return value
    except OverflowError:
        return value
    for form in _FORMS_FOR_NORMALS if abs(value) >= _SMALLEST_NORMAL else _FORMS:
        if _FLOAT32.pack(rounded := float(form % value)) == bits:
            return rounded
    return value


def as_data(value: Any) -> Any:
    """The value in the types that JSON has."""
    if isinstance(value, float):
        return value if math.isfinite(value) else json.dumps(value)
    if isinstance(value, bytes):
        return value.hex(" ")
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, dict):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(value)
    return value


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        # Flags, in the form in which they are written.
        return printable("|".join(value)) or "(none)"
    return "" if value is None else printable(str(as_data(value)))


def json_line(record: dict[str, Any]) -> str:
    return json.dumps(as_data(record), allow_nan=False)


def csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(_csv_cell, cells))
    return line.getvalue()


def _csv_cell(value: Any) -> str:
    is_text = isinstance(as_data(value), str | list)
    return _FORMULA.sub(r"\1'", as_text(value)) if is_text else as_text(value)
