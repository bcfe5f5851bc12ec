"""Requests and replies in words."""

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
    if isinstance(request, RawRequest):
        return describe_pdu(pdu)
    if not request.method:
        own = request.own if isinstance(request, VendorRequest) else request
        return f"{type(own).__name__} {pdu[1:].hex(' ')}".rstrip()
    _, reads, writes = request.reach()
    words = [request.method.replace("_", " "), ", ".join(_span(each) for each in (reads, writes) if each)]
    if isinstance(request, Diagnostics):
        words.append(_SUB_FUNCTIONS.get(request.sub_function, str(request.sub_function)))
    words += [f"= {_plain(getattr(request, name))}" for name in _PAYLOADS if hasattr(request, name)]
    return " ".join(filter(None, words))


def describe_reply(request: Request[Any], pdu: bytes) -> str:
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
    return "confirmed" if result is None else _plain(result.objects if isinstance(result, Page) else result)


def describe_pdu(pdu: bytes) -> str:
    """For a PDU that is not understood, or a reply whose request was not heard."""
    code, data = pdu[0] & ~EXCEPTION_FLAG, pdu[1:]
    if pdu[0] & EXCEPTION_FLAG and len(data) == 1:
        return f"function {code}: {ExceptionResponse(data[0])}"
    return f"function {pdu[0]}: {data.hex(' ') or 'no data'}"


def _span(addresses: range) -> str:
    return f"{addresses[0]}..{addresses[-1]}" if len(addresses) > 1 else str(addresses[0])


def _plain(value: Any) -> str:
    if isinstance(value, bytes):
        return value.hex(" ")
    if isinstance(value, Mapping):
        # repr keeps a device's control characters as escapes.
        return ", ".join(f"{key}: {repr(item).removeprefix('b')}" for key, item in value.items())
    if hasattr(value, "_fields"):
        return ", ".join(f"{name} {_plain(item)}" for name, item in zip(value._fields, value, strict=True))
    if isinstance(value, list | tuple):
        return " ".join(
            f"({_plain(item)})" if isinstance(item, list | tuple) else _plain(item) for item in value
        )
    return repr(int(value) if isinstance(value, bool) else value)
