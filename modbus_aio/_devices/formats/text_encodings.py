"""Turns a file's bytes into text, however an editor or a spreadsheet saved them."""

import codecs
import re
import unicodedata

from .file_error import FileError

# The byte order marks. UTF-32 comes first, because its little-endian mark begins like UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The first bytes of a zip archive (xlsx or ods), and of an xls file.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# How many bytes are looked at to recognise UTF-16 without a byte order mark.
_UTF16_SAMPLE = 400

# These letters have the same codes in the Western and the Central European code pages.
_SHARED_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü"
_NON_ASCII = "\x80-\uffff"
# Nothing in a file says which Windows code page it has. This pattern finds the characters beyond ASCII that
# mean the same in every code page that is likely, given their neighbours.
_PLAINLY_WESTERN = (
    # A power at the end of a unit, as in m³.
    f"(?<=[a-zA-Z])[²³](?![a-zA-Z{_NON_ASCII}])"
    # A unit's symbol or a typographic mark, with only ASCII beside it.
    f"|(?<![{_NON_ASCII}])[°µ±·§€‰\xa0\u2013\u2014\u2018\u2019\u201c\u201d…](?![{_NON_ASCII}])"
    # One or two accented letters after an ASCII letter, or before one.
    f"|(?<=[a-zA-Z])[{_SHARED_LETTERS}]{{1,2}}(?![{_NON_ASCII}])"
    f"|(?<![{_NON_ASCII}])[{_SHARED_LETTERS}]{{1,2}}(?=[a-zA-Z])"
)


def decode_text(data: bytes, encoding: str | None) -> str:
    """Decodes a file, and makes its line ends newlines. A byte order mark overrules `encoding`."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise FileError("it is a workbook: give it its own suffix, such as .xlsx, or save the sheet as CSV")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise FileError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if chosen:
            raise FileError(f"it is not valid {chosen}: {error}") from None
        text = _western(data)
    # Some editors store a letter and its accent apart, and a name must match however it is typed.
    text = unicodedata.normalize("NFC", text)
    # Byte order marks are dropped, and so are zeros and DOS's end-of-file mark at the end.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise FileError("it is not a text file")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognises UTF-16 by its zeros: each ASCII character has one, as its high byte."""
    sample = data[:_UTF16_SAMPLE]
    zeros_at_even = sample[0::2].count(0)
    zeros_at_odd = sample[1::2].count(0)
    if max(zeros_at_even, zeros_at_odd) <= len(sample) // 8:
        return None
    return "utf-16-le" if zeros_at_odd > zeros_at_even else "utf-16-be"


def _western(data: bytes) -> str:
    """Decodes a file as Windows' Western code page, unless another code page could give another meaning."""
    text = data.decode("cp1252", "replace")
    # The safe characters are blanked out one for one, so that a position in `rest` is also one in `data`.
    rest = re.sub(_PLAINLY_WESTERN, lambda found: "_" * len(found[0]), text)
    if doubtful := re.search("[^\0-\x7f]", rest):
        line = len(data[: doubtful.start() + 1].splitlines())
        raise FileError(
            f"it is not UTF-8, and the byte {data[doubtful.start()]:02X} depends on the code page: save it "
            'as UTF-8, or give the setting encoding, such as "cp1252" or "cp1251"',
            f"line {line}",
        )
    return text
