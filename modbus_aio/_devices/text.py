"""Values as text, as JSON and as CSV cells.

Text from a device or a profile is escaped, so that it cannot control a terminal or run in a spreadsheet.
"""

import csv
import io
import json
import math
import re
import struct
from collections.abc import Iterable
from datetime import datetime
from typing import Any

# Where a spreadsheet would see a formula begin: at the start of a cell, or after a semicolon, at which many
# spreadsheets split cells. An apostrophe there makes it text.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@])""")
_FLOAT32 = struct.Struct(">f")
# A float32 that is nearer to 0 than this is subnormal, and has fewer digits.
_SMALLEST_NORMAL = 2.0**-126
# The formats for 1 to 9 significant digits. Nine are enough for any float32.
_FORMS = [f"%.{digits}g" for digits in range(1, 10)]
# A normal float32 keeps any six digits, so rounding to six finds the shorter forms too.
_FORMS_FOR_NORMALS = _FORMS[5:]


def printable(text: str) -> str:
    """The text with each character that cannot be printed as its escape, such as `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def shortest(value: Any, type_name: str) -> Any:
    """A float32 as the fewest digits that give its bits: 0.1, not 0.10000000149011612."""
    if type_name != "float32" or not isinstance(value, float):
        return value
    try:
        bits = _FLOAT32.pack(value)
    except OverflowError:
        return value
    if _FLOAT32.unpack(bits)[0] != value:
        # A scaled value is no float32 any more, and keeps its digits.
        return value
    forms = _FORMS_FOR_NORMALS if abs(value) >= _SMALLEST_NORMAL else _FORMS
    for form in forms:
        rounded = float(form % value)
        if _FLOAT32.pack(rounded) == bits:
            return rounded
    return value


def as_data(value: Any) -> Any:
    """The value in the types that JSON has."""
    if isinstance(value, float):
        # JSON has no NaN and no infinities, so they become the strings "NaN", "Infinity" and "-Infinity".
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
    """The value as printable text on one line. None is the empty text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        # These are flags. They are shown in the form that a write accepts.
        return printable("|".join(value)) or "(none)"
    return "" if value is None else printable(str(as_data(value)))


def json_line(record: dict[str, Any]) -> str:
    return json.dumps(as_data(record), allow_nan=False)


def csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(map(_csv_cell, cells))
    return line.getvalue()


def _csv_cell(value: Any) -> str:
    # A negative number begins like a formula, but must stay a number.
    is_text = isinstance(as_data(value), str | list)
    return _FORMULA_START.sub(r"\1'", as_text(value)) if is_text else as_text(value)
