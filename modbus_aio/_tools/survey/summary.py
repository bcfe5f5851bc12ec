"""Puts requests and replies into words, for `Overheard.summary`."""

from collections.abc import Mapping
from typing import Any

from ..._stack.errors import ExceptionResponse, InvalidResponse, message_of
from ..._stack.hints import compose
from ..._stack.pdu.diagnostics import Diagnostic, Diagnostics
from ..._stack.pdu.function import EXCEPTION_FLAG
from ..._stack.pdu.identification import Page
from ..._stack.pdu.raw import RawRequest
from ..._stack.pdu.request import Request, parse_reply
from ..._stack.pdu.vendor import VendorRequest

# The attributes in which the standard requests keep what they carry.
_PAYLOADS = ("value", "values", "masks", "groups", "data")
_SUB_FUNCTIONS = {each.value: each.name.lower().replace("_", " ") for each in Diagnostic}


def describe_request(request: Request[Any], pdu: bytes) -> str:
    """The function, its addresses and its values, as in "write registers 10..11 = 1 2"."""
    if isinstance(request, RawRequest):
        return describe_pdu(pdu)
    if not request.method:
        # It is a vendor's function, of which only the class's name is known.
        own = request.own if isinstance(request, VendorRequest) else request
        return f"{type(own).__name__} {pdu[1:].hex(' ')}".rstrip()
    _, reads, writes = request.reach()
    addresses = ", ".join(_span(each) for each in (reads, writes) if each)
    words = [request.method.replace("_", " "), addresses]
    if isinstance(request, Diagnostics):
        words.append(_SUB_FUNCTIONS.get(request.sub_function, str(request.sub_function)))
    words += [f"= {_in_words(getattr(request, name))}" for name in _PAYLOADS if hasattr(request, name)]
    return " ".join(filter(None, words))


def describe_reply(request: Request[Any], pdu: bytes) -> str:
    """The values in the reply to `request`, or its exception, or what is wrong with it."""
    try:
        result = parse_reply(request, pdu)
    except ExceptionResponse as error:
        return str(error)
    except InvalidResponse as error:
        return compose("invalid: ", message_of(error))
    except Exception:  # A vendor function may lack its decoder, or fail in it.
        return describe_pdu(pdu)
    if isinstance(request, RawRequest):
        return describe_pdu(pdu)
    if result is None:
        return "confirmed"
    return _in_words(result.objects if isinstance(result, Page) else result)


def describe_pdu(pdu: bytes) -> str:
    """The function code and the bytes, for a PDU that is not understood or whose request was not heard."""
    code, data = pdu[0] & ~EXCEPTION_FLAG, pdu[1:]
    if pdu[0] & EXCEPTION_FLAG and len(data) == 1:
        return f"function {code}: {ExceptionResponse(data[0])}"
    return f"function {pdu[0]}: {data.hex(' ') or 'no data'}"


def _span(addresses: range) -> str:
    return f"{addresses[0]}..{addresses[-1]}" if len(addresses) > 1 else str(addresses[0])


def _in_words(value: Any) -> str:
    """A decoded value as short text, with bytes in hex and bits as 0 and 1."""
    if isinstance(value, bytes):
        return value.hex(" ")
    if isinstance(value, Mapping):
        # repr keeps a device's control characters as escapes.
        return ", ".join(f"{key}: {repr(item).removeprefix('b')}" for key, item in value.items())
    is_named_tuple = hasattr(value, "_fields")
    if is_named_tuple:
        return ", ".join(f"{name} {_in_words(item)}" for name, item in zip(value._fields, value, strict=True))
    if isinstance(value, list | tuple):
        return " ".join(
            f"({_in_words(item)})" if isinstance(item, list | tuple) else _in_words(item) for item in value
        )
    return repr(int(value) if isinstance(value, bool) else value)
