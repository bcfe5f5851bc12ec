"""Puts into words what was heard in place of a reply."""

from .._errors import InvalidResponse, ResponseTimeout
from .._framing.frame import Fault, Frame
from .._link.endpoint import Endpoint
from .transaction import Transaction

ECHO = "our own echo"
NOISE = "noise"
JAMMED = (
    "not sent: the line never fell silent; heard noise or another master "
    "(suspect the baud rate or parity, then the wiring)"
)
_MAX_RECEIVED = 1024


def describe_stray(frame: Frame, transaction: Transaction, by_id: bool) -> str:
    if by_id:
        return (
            "a reply with a transaction id that we did not send "
            "(the quirk 'lock_step' is for gateways that do not echo it)"
        )
    if frame.unit != transaction.target.unit:
        return f"a frame from another unit, unit {frame.unit}"
    return f"a frame of function {frame.pdu[0]}, which nobody asked for"


def received_bytes(transaction: Transaction) -> bytes:
    return b"".join(frame.raw for _, frame in transaction.heard)[:_MAX_RECEIVED]


def timeout_error(transaction: Transaction, endpoint: Endpoint) -> ResponseTimeout:
    kinds = list(dict.fromkeys(what for what, _ in transaction.heard))
    if not kinds:
        advice = "the unit id" if endpoint.framing == "mbap" else "the unit id, the power and the wiring"
        heard = f"nothing at all (check {advice})"
    elif kinds == [ECHO]:
        heard = f"only {ECHO} (" + (
            "so the adapter works, but the unit is silent)" if endpoint.echo else "add echo=true to the URL)"
        )
    else:
        heard = "; ".join(_noise(transaction, endpoint) if what == NOISE else what for what in kinds)
    return ResponseTimeout(f"no reply within {transaction.target.timeout:g} s; heard {heard}")


def _noise(transaction: Transaction, endpoint: Endpoint) -> str:
    frames = [frame for what, frame in transaction.heard if what == NOISE]
    faults = ", ".join(dict.fromkeys(frame.fault.value for frame in frames if frame.fault))
    advice = "" if endpoint.framing == "mbap" else "; suspect the baud rate or parity, then the wiring"
    return f"noise ({sum(len(frame.raw) for frame in frames)} bytes: {faults}{advice})"


def damaged_reply_error(frame: Frame, endpoint: Endpoint) -> InvalidResponse:
    if frame.fault is Fault.SWAPPED_CRC:
        return InvalidResponse("the reply's CRC bytes are swapped (the quirk 'swapped_crc' accepts this)")
    name = "LRC" if endpoint.framing == "ascii" else "CRC"
    return InvalidResponse(f"the reply has a bad {name} (suspect noise, termination or parity)")


def mbap_error(frame: Frame) -> InvalidResponse:
    if frame.fault is Fault.TRUNCATED:
        return InvalidResponse(
            f"the reply ended after {len(frame.raw)} bytes, short of its MBAP length field"
        )
    cause = "has a protocol id other than 0" if frame.fault is Fault.PROTOCOL else "has an impossible length"
    return InvalidResponse(f"the reply's MBAP header {cause} (if the device speaks RTU, use rtu+tcp://)")
