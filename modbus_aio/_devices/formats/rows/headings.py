"""The keys that a column can give, and the headings under which makers give them."""

import re

REQUIRED = ("name", "address", "type")
SCALE_KEYS = frozenset(("scale", "divisor", "decimals", "exponent", "formula"))

# These never change: see `format1_columns.py`.
_FORMAT_1 = {
    "name": "pointname tagname",
    "address": "addr registeraddress modbusaddress",
    "type": "datatype",
    "table": "registertype regtype registertable",
    "order": "byteorder",
    "scale": "scaling scalefactor scalingfactor factor multiplier multiplyby",
    "offset": "",
    "units": "unit uom engineeringunit engineeringunits engunit engunits unitofmeasure unitofmeasurement",
    "access": "rw readwrite",
    "bit": "bits bitno bitnumber bitposition",
    "enum": "",
    "description": "",
}
# The best heading for each key comes first.
_LATER = {
    "name": "signalname registername regname parametername variablename title signal parameter variable tag "
    "label bezeichnung",
    "address": "startaddress startingaddress pointaddress startregister register registernumber registerno "
    "regnumber regno regaddress regaddr modbusregister reg adresse",
    "type": "valuetype variabletype dataformat format sizeofvariable datentyp typ",
    "table": "modbustable objecttype functioncode functioncodes modbusfunction fc",
    "scale": "gain resolution ratio coefficient faktor skalierung",
    "divisor": "divisionfactor divider divideby dividedby teiler",
    "formula": "transform expression",
    "units": "measurementunit dbusunit einheit",
    "access": "clientaccess accesstype accessmode writable writeable readonly zugriff",
    "description": "desc regdesc beschreibung",
    "unit_id": "deviceid slaveid slave slaveaddress",
    "min": "minvalue minimum minimumvalue",
    "max": "maxvalue maximum maximumvalue",
    **dict.fromkeys(("raw_min", "raw_max", "raw_low", "raw_high", "scaled_low", "scaled_high"), ""),
    **dict.fromkeys(("invalid", "clamp", "flags", "epoch", "encoding", "fills_register", "interval"), ""),
    **dict.fromkeys(("exponent_from", "decimals_from", "sign_from", "units_from"), ""),
    **dict.fromkeys(("device_class", "polled", "hidden", "unconfirmed"), ""),
}
# Under such headings makers put other things too, so only the setting `columns` gives them.
_ONLY_IF_NAMED = ("hex_address", "literal_units", "length", "byte", "decimals", "exponent")

KEYS = tuple(dict.fromkeys((*_FORMAT_1, *_LATER, *_ONLY_IF_NAMED)))


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {
        name: key for key, others in spellings.items() for name in (key.replace("_", ""), *others.split())
    }


FORMAT_1_KEYS = _by_spelling(_FORMAT_1)
_KEYS = FORMAT_1_KEYS | _by_spelling(_LATER)
_RANKS = {spelling: rank for rank, spelling in enumerate(_KEYS)}


def squeeze(heading: str) -> str:
    """Its letters and digits, without any remark in brackets."""
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]", "", heading[:100].lower()).removesuffix("hex")


def remark_in(heading: str) -> str:
    return " ".join(re.findall(r"[(\[][^)\]]*", heading[:100].lower()))


def key_of(heading: str) -> str | None:
    key = _KEYS.get(squeeze(heading))
    return "divisor" if key == "scale" and re.search("div|÷", remark_in(heading)) else key


def rank_of(heading: str) -> int:
    """Of several headings for one key, that with the lowest rank is taken."""
    return _RANKS[squeeze(heading)]


def folded(heading: str) -> str:
    """A heading that the caller gives need not match in letter case or spacing."""
    return " ".join(heading.casefold().split())


def is_hexadecimal(heading: str) -> bool:
    # Under "dec/hex", each cell's own prefix must tell.
    return "hex" in heading.lower() and not re.search(r"\bdec", heading.lower())


def counts_from_one(heading: str) -> bool:
    return bool(re.search(r"\b(1|one)\W*(base|index)|(base|from|at)\W*(1|one)\b", remark_in(heading)))
