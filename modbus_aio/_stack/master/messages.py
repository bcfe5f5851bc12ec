"""Puts into words what was heard in place of a reply."""

import re

from ..checksums import crc16, lrc
from ..errors import InvalidResponse, ModbusError, QueueFull, ResponseTimeout, message_of
from ..framing.frame import Fault, Frame
from ..framing.rtu import MIN_FRAME, OVERHEAD
from ..hints import Aside, MasterSetting, Quirk, compose, joined, without
from ..link.endpoint import Endpoint
from ..pdu.function import EXCEPTION_FLAG
from .target import Target
from .transaction import Transaction, UnansweredAttempt

ECHO = "our own echo"
NOISE = "noise"
FOREIGN_ID = compose(
    "a reply with a transaction id that we did not send (",
    Quirk("lock_step"),
    " is for gateways that do not echo it)",
)
_JAMMED = (
    "not sent: the line never fell silent; heard noise or another master "
    "(suspect the baud rate or parity, then the wiring)"
)
_LOOSE_LENGTH = compose(Quirk("loose_length"), " goes by the reply's function instead")
_EACH_BYTE = (
    "timing=strict needs a port that delivers each byte as it arrives: leave it out, or on a 16550 "
    "write 1 to /sys/class/tty/ttyS*/rx_trig_bytes"
)
_MAX_RECEIVED = 1024
_HEARTBEATS = re.compile(rb"[\xff\t\r\n -~]*")
_ASCII_FRAME = re.compile(rb"([^0-9A-Fa-f]?)((?:[0-9A-Fa-f]{2}){3,})\r")


def describe_late(attempt: UnansweredAttempt, frame: Frame) -> str:
    latency = frame.time - attempt.sent_until
    return f"a late reply from unit {attempt.target.unit}, {latency:.3f} s after its request"


def describe_stray(frame: Frame, transaction: Transaction) -> str:
    if frame.unit != transaction.target.unit:
        advice = compose("if that is the same device, ", Quirk("any_reply_unit"), " accepts it")
        return compose(f"a frame from another unit, unit {frame.unit} (", advice, ")")
    return f"a frame of function {frame.pdu[0]}, which nobody asked for"


def describe_surplus(frame: Frame) -> str:
    return (
        f"heard a frame from unit {frame.unit} that nobody here asked for: if a second master shares this "
        "line or converter, its replies from the same unit cannot always be told from ours"
    )


def describe_ignored_resync(target: Target) -> str:
    assert target.resync
    return (
        f"unit {target.unit} ignores the resync request {target.resync.text!r}, so the master no longer "
        "sends it, and waits for late replies instead (name a read that it answers, such as 'holding:10:3')"
    )


def describe_useless_resync(target: Target) -> str:
    assert target.resync
    return (
        f"unit {target.unit}: the resync request {target.resync.text!r} cannot protect requests whose "
        "replies look like its own (name a read with a count that no other request has)"
    )


def received_bytes(transaction: Transaction) -> bytes:
    return b"".join(frame.raw for _, frame in transaction.heard)[:_MAX_RECEIVED]


def timeout(message: str, mismatch: str) -> ResponseTimeout:
    """`mismatch` is the link's. A port with other settings than the URL's explains any timeout."""
    return ResponseTimeout(joined("; ", [message, mismatch]))


def jammed_error(mismatch: str) -> ResponseTimeout:
    return timeout(_JAMMED, mismatch)


def overdue_error(target: Target, attempts: int) -> ResponseTimeout:
    """The error of a call whose `send_within` has run out."""
    outcome = "not sent again" if attempts else "not sent"
    cause = f"{outcome}: the request could not go out within {target.send_within:g} s"
    return ResponseTimeout(
        compose(cause, " (", MasterSetting("send_within"), "), because the link was busy or down")
    )


def queue_full_error(limit: int) -> QueueFull:
    advice = compose("poll less often, or raise ", MasterSetting("max_queue"))
    return QueueFull(compose(f"{limit} requests are already waiting (", advice, ")"))


def resync_error(error: ModbusError) -> ModbusError:
    """The error of a call that was not sent, because the resync request before it failed with `error`."""
    return type(error)(compose("not sent: the resync request before it failed: ", message_of(error)))


def timeout_error(
    transaction: Transaction, endpoint: Endpoint, has_spoken: bool, mismatch: str
) -> ModbusError:
    """`has_spoken` says that the link has carried a good frame, which rules some causes out."""
    kinds = list(dict.fromkeys(what for what, _ in transaction.heard))
    if not kinds:
        heard = compose("nothing at all (check ", _causes_of_silence(endpoint, has_spoken), ")")
    elif kinds == [ECHO]:
        heard = f"only {ECHO} (" + (
            "so the adapter works, but the unit is silent)" if endpoint.echo else "add echo=true to the URL)"
        )
    elif endpoint.framing == "mbap" and not (
        has_spoken or _HEARTBEATS.fullmatch(received_bytes(transaction))
    ):
        converter = "rtu+udp" if endpoint.medium == "udp" else "rtu+tcp"
        return InvalidResponse(f"the reply has no MBAP header (if the device speaks RTU, use {converter}://)")
    else:
        heard = joined("; ", (_noise(transaction, endpoint) if what == NOISE else what for what in kinds))
    return timeout(compose(f"no reply within {transaction.target.timeout:g} s; heard ", heard), mismatch)


def _causes_of_silence(endpoint: Endpoint, has_spoken: bool) -> str:
    causes = "the unit id" if endpoint.framing == "mbap" else "the unit id, the power and the wiring"
    if endpoint.medium == "udp" and not (has_spoken or endpoint.local_port):
        causes += "; a device that replies to a fixed port needs local_port in the URL"
    if endpoint.framing == "mbap" and not has_spoken:
        return compose(
            causes, "; one that answers only transaction id 0 needs ", Quirk("zero_transaction_id")
        )
    return causes


def _noise(transaction: Transaction, endpoint: Endpoint) -> str:
    frames = [frame for what, frame in transaction.heard if what == NOISE]
    data = b"".join(frame.raw for frame in frames)
    if endpoint.framing != "mbap" and (found := _sound_frame_in(data[:_MAX_RECEIVED], transaction, endpoint)):
        return found
    if endpoint.medium != "serial" and data.strip(b"\xff") and _HEARTBEATS.fullmatch(data):
        return f"only {len(data)} bytes of text, such as a converter's heartbeat (check the unit id)"
    faults = ", ".join(dict.fromkeys(frame.fault.value for frame in frames if frame.fault))
    advice = "" if endpoint.framing == "mbap" else "; suspect the baud rate or parity, then the wiring"
    if endpoint.timing == "strict":
        advice = f"; {_EACH_BYTE}; if that is not the cause, suspect the baud rate or parity"
    return f"noise ({len(data)} bytes: {faults}{advice})"


def _sound_frame_in(data: bytes, transaction: Transaction, endpoint: Endpoint) -> str | None:
    """Bytes that check somewhere have crossed the line unharmed, so its speed and wiring are not to blame."""
    for start, digits in _ASCII_FRAME.findall(data):
        if lrc(bytes.fromhex(digits.decode())):
            continue
        if endpoint.framing != "ascii":
            return f"a good ASCII frame (use {endpoint.scheme.replace('rtu', 'ascii')}://)"
        if start and start != b":":
            advice = f"add reply_start=0x{start.hex()} to the URL"
            return f"a good frame that begins with {chr(start[0])!r} ({advice})"
        return "a good frame without its colon, or with another end (see the URL's option delimiter)"
    unit, code = transaction.target.unit, transaction.pdu[0]
    for at in range(len(data) - MIN_FRAME + 1):
        if data[at] != unit or data[at + 1] & ~EXCEPTION_FLAG != code:
            continue
        end = at + OVERHEAD + (transaction.reply_size(data[at + 1 :]) or len(data) - at - OVERHEAD)
        if end <= len(data) and not crc16(data[at:end]):
            if endpoint.framing == "ascii":
                return f"a good RTU frame (use {endpoint.scheme.replace('ascii', 'rtu')}://)"
            if at or end < len(data):
                return (
                    f"a good reply with {at} other bytes before it and {len(data) - end} after, and no "
                    "silence between them (turn off the header or the messages that the device adds)"
                )
            if endpoint.timing == "strict":
                return f"a good reply with gaps in it ({_EACH_BYTE})"
    if (
        endpoint.medium != "serial"
        and data[2:4] == b"\0\0"
        and int.from_bytes(data[4:6]) == len(data) - 6 > 0
    ):
        return f"a good MBAP frame (use {endpoint.medium}://)"
    return None


def damaged_reply_error(frame: Frame, endpoint: Endpoint) -> InvalidResponse:
    if frame.fault is Fault.SWAPPED_CRC:
        return InvalidResponse(
            compose("the reply's CRC bytes are swapped (", Quirk("swapped_crc"), " accepts this)")
        )
    name = "LRC" if endpoint.framing == "ascii" else "CRC"
    return InvalidResponse(f"the reply has a bad {name} (suspect noise, termination or parity)")


def ambiguous_reply_error(transaction: Transaction, frame: Frame, *, uses_resync: bool) -> InvalidResponse:
    is_write = transaction.request.modifies
    if frame.pdu[0] & EXCEPTION_FLAG:
        reply = f"exception {frame.pdu[-1]:02X}"
    else:
        reply = "confirmation" if is_write else "reply"
    doubt = f"the {reply} that came may answer an earlier request"
    if not is_write:
        settings = compose(MasterSetting("resync"), " and ", MasterSetting("retries", 0))
        return InvalidResponse(compose(doubt, ", and with ", settings, " a read is not sent again"))
    doubt += ", and a write is not repeated to find out"
    if uses_resync:
        return InvalidResponse(f"{doubt} (read the value back; the unit did not answer the resync request)")
    prevention = compose("the setting ", MasterSetting("resync"), " prevents this")
    way_out = compose(MasterSetting("guard", 0), " takes any reply that fits")
    return InvalidResponse(compose(doubt, " (read the value back; ", prevention, ", and ", way_out, ")"))


def header_error(frame: Frame) -> InvalidResponse:
    if frame.fault is Fault.TRUNCATED:
        cause = f"the reply ended after {len(frame.raw)} bytes, short of its MBAP length field"
        return InvalidResponse(compose(cause, " (if only that field is wrong, ", _LOOSE_LENGTH, ")"))
    if frame.fault is Fault.PROTOCOL:
        return InvalidResponse("the reply's MBAP header has a protocol id other than 0")
    return InvalidResponse(compose("the reply's MBAP header has an impossible length (", _LOOSE_LENGTH, ")"))


def wrong_length_error(error: InvalidResponse) -> InvalidResponse:
    """A wrong MBAP length explains why the reply could not be decoded, so the decoder's advice is dropped."""
    cause = without(Aside, message_of(error))
    return InvalidResponse(
        compose(cause, " (the MBAP length field does not fit the reply; ", _LOOSE_LENGTH, ")")
    )
