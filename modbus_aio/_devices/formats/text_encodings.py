"""Turns a file's bytes into text, however an editor or a spreadsheet saved them."""

import codecs
import re
import unicodedata

from .file_error import FileError

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SHARED_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü"
# Nothing marks a Windows code page. These uses of its upper half read the same wherever they are likely:
# the symbols of units, typographic punctuation, and some accented letters inside Latin words.
_PLAINLY_WESTERN = (
    "(?<=[a-zA-Z])[²³](?![a-zA-Z\x80-\uffff])"
    "|(?<![\x80-\uffff])[°µ±·§€‰\xa0\u2013\u2014\u2018\u2019\u201c\u201d…](?![\x80-\uffff])"
    f"|(?<=[a-zA-Z])[{_SHARED_LETTERS}]{{1,2}}(?![\x80-\uffff])"
    f"|(?<![\x80-\uffff])[{_SHARED_LETTERS}]{{1,2}}(?=[a-zA-Z])"
)


def decode_text(data: bytes, encoding: str | None) -> str:
    if data.startswith(_WORKBOOKS):
        raise FileError("it is a workbook: give it its own suffix, such as .xlsx, or save the sheet as CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise FileError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if chosen:
            raise FileError(f"it is not valid {chosen}: {error}") from None
        text = _western(data)
    # Some editors decompose accents, and a name must match however it is typed. 1A ends a DOS file.
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise FileError("it is not a text file")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= min(len(data), 400) // 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _western(data: bytes) -> str:
    text = data.decode("cp1252", "replace")
    rest = re.sub(_PLAINLY_WESTERN, lambda found: "_" * len(found[0]), text)
    if doubtful := re.search("[^\0-\x7f]", rest):
        line = len(data[: doubtful.start() + 1].splitlines())
        raise FileError(
            f"it is not UTF-8, and the byte {data[doubtful.start()]:02X} depends on the code page: save it "
            'as UTF-8, or give the setting encoding, such as "cp1252" or "cp1251"',
            f"line {line}",
        )
    return text
