"""The master's errors and warnings: what was heard in place of a reply, and what to do about it."""

import re
from collections.abc import Iterator

from ..checksums import crc16, lrc
from ..errors import InvalidResponse, ModbusError, QueueFull, ResponseTimeout, message_of
from ..framing.frame import Fault, Frame
from ..framing.rtu import MIN_FRAME, OVERHEAD
from ..hints import Aside, MasterSetting, Quirk, compose, joined, without
from ..link.endpoint import Endpoint
from ..pdu.function import EXCEPTION_FLAG
from .target import Target
from .transaction import Transaction, UnansweredAttempt

# These three describe frames that were heard in place of a reply. `Transaction.note` keeps them.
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
_STRICT_TIMING_ADVICE = (
    "timing=strict needs a port that delivers each byte as it arrives: leave it out, or on a 16550 "
    "write 1 to /sys/class/tty/ttyS*/rx_trig_bytes"
)
# The most bytes that an error keeps in `received`, and that are searched for a good frame.
_MAX_RECEIVED = 1024
# Printable text and FF bytes, which some converters send to keep a connection alive.
_HEARTBEATS = re.compile(rb"[\xff\t\r\n -~]*")
# An ASCII frame up to its CR. The groups are its start character, if any, and its hex digits.
_ASCII_FRAME = re.compile(rb"([^0-9A-Fa-f]?)((?:[0-9A-Fa-f]{2}){3,})\r")
# In an MBAP header, the length field ends after this many bytes, and counts all the bytes after it.
_MBAP_LENGTH_END = 6


def describe_late(attempt: UnansweredAttempt, frame: Frame) -> str:
    latency = frame.time - attempt.sent_until
    return f"a late reply from unit {attempt.target.unit}, {latency:.3f} s after its request"


def describe_stray(frame: Frame, transaction: Transaction) -> str:
    """Describes a good frame that came from the wrong unit, or has the wrong function."""
    if frame.unit != transaction.target.unit:
        advice = compose("if that is the same device, ", Quirk("any_reply_unit"), " accepts it")
        return compose(f"a frame from another unit, unit {frame.unit} (", advice, ")")
    return f"a frame of function {frame.pdu[0]}, which nobody asked for"


def describe_surplus(frame: Frame) -> str:
    """The warning for a frame that may be the reply to another master."""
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
    """The bytes that were heard in place of the reply, for an error's `received`."""
    return b"".join(frame.raw for _, frame in transaction.heard)[:_MAX_RECEIVED]


def timeout(message: str, mismatch: str) -> ResponseTimeout:
    """A timeout error. `mismatch` names any settings of the URL that the port's driver has changed.

    Such a change can explain any timeout, so every one mentions it.
    """
    return ResponseTimeout(joined("; ", [message, mismatch]))


def jammed_error(mismatch: str) -> ResponseTimeout:
    """The error of a call that was not sent, because the line was never silent."""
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
    """The error of an attempt that got no reply in time. It says what was heard instead.

    `has_spoken` says that the link has carried a good frame, which rules some causes out.
    """
    descriptions = list(dict.fromkeys(description for description, _ in transaction.heard))
    if not descriptions:
        heard = compose("nothing at all (check ", _causes_of_silence(endpoint, has_spoken), ")")
    elif descriptions == [ECHO] and endpoint.echo:
        heard = f"only {ECHO} (so the adapter works, but the unit is silent)"
    elif descriptions == [ECHO]:
        heard = f"only {ECHO} (add echo=true to the URL)"
    elif _seems_not_to_speak_mbap(transaction, endpoint, has_spoken):
        converter = "rtu+udp" if endpoint.medium == "udp" else "rtu+tcp"
        return InvalidResponse(f"the reply has no MBAP header (if the device speaks RTU, use {converter}://)")
    else:
        details = [_describe_noise(transaction, endpoint) if each == NOISE else each for each in descriptions]
        heard = joined("; ", details)
    return timeout(compose(f"no reply within {transaction.target.timeout:g} s; heard ", heard), mismatch)


def _seems_not_to_speak_mbap(transaction: Transaction, endpoint: Endpoint, has_spoken: bool) -> bool:
    """Whether an MBAP link has never carried a good frame, and has now carried more than heartbeats."""
    if endpoint.framing != "mbap" or has_spoken:
        return False
    return not _HEARTBEATS.fullmatch(received_bytes(transaction))


def _causes_of_silence(endpoint: Endpoint, has_spoken: bool) -> str:
    causes = "the unit id" if endpoint.framing == "mbap" else "the unit id, the power and the wiring"
    if has_spoken:
        return causes
    if endpoint.medium == "udp" and not endpoint.local_port:
        causes += "; a device that replies to a fixed port needs local_port in the URL"
    if endpoint.framing == "mbap":
        return compose(
            causes, "; one that answers only transaction id 0 needs ", Quirk("zero_transaction_id")
        )
    return causes


def _describe_noise(transaction: Transaction, endpoint: Endpoint) -> str:
    """Describes the bytes that the framer threw away during an attempt, with their likeliest cause."""
    frames = [frame for description, frame in transaction.heard if description == NOISE]
    data = b"".join(frame.raw for frame in frames)
    if good_frame := _describe_good_frame(data[:_MAX_RECEIVED], transaction, endpoint):
        return good_frame
    is_text = _HEARTBEATS.fullmatch(data) and data.strip(b"\xff")
    if is_text and endpoint.medium != "serial":
        return f"only {len(data)} bytes of text, such as a converter's heartbeat (check the unit id)"
    faults = ", ".join(dict.fromkeys(frame.fault.value for frame in frames if frame.fault))
    if endpoint.timing == "strict":
        advice = f"; {_STRICT_TIMING_ADVICE}; if that is not the cause, suspect the baud rate or parity"
    elif endpoint.framing == "mbap":
        advice = ""
    else:
        advice = "; suspect the baud rate or parity, then the wiring"
    return f"noise ({len(data)} bytes: {faults}{advice})"


def _describe_good_frame(data: bytes, transaction: Transaction, endpoint: Endpoint) -> str | None:
    """Looks for a good frame of any framing in the noise of an RTU or ASCII link.

    Such a frame has crossed the line unharmed, so the baud rate and the wiring are not to blame.
    """
    if endpoint.framing == "mbap":
        return None
    if description := _describe_ascii_frame(data, endpoint):
        return description
    if description := _describe_rtu_reply(data, transaction, endpoint):
        return description
    if endpoint.medium != "serial" and _is_mbap_frame(data):
        return f"a good MBAP frame (use {endpoint.medium}://)"
    return None


def _describe_ascii_frame(data: bytes, endpoint: Endpoint) -> str | None:
    for start, digits in _ASCII_FRAME.findall(data):
        # The LRC of a good frame, taken with its own LRC byte, is 0.
        if lrc(bytes.fromhex(digits.decode())) != 0:
            continue
        if endpoint.framing != "ascii":
            return f"a good ASCII frame (use {endpoint.scheme.replace('rtu', 'ascii')}://)"
        if start and start != b":":
            advice = f"add reply_start=0x{start.hex()} to the URL"
            return f"a good frame that begins with {chr(start[0])!r} ({advice})"
        return "a good frame without its colon, or with another end (see the URL's option delimiter)"
    return None


def _describe_rtu_reply(data: bytes, transaction: Transaction, endpoint: Endpoint) -> str | None:
    for start, end in _rtu_replies_in(data, transaction):
        if endpoint.framing == "ascii":
            return f"a good RTU frame (use {endpoint.scheme.replace('ascii', 'rtu')}://)"
        if start > 0 or end < len(data):
            return (
                f"a good reply with {start} other bytes before it and {len(data) - end} after, and no "
                "silence between them (turn off the header or the messages that the device adds)"
            )
        if endpoint.timing == "strict":
            return f"a good reply with gaps in it ({_STRICT_TIMING_ADVICE})"
    return None


def _rtu_replies_in(data: bytes, transaction: Transaction) -> Iterator[tuple[int, int]]:
    """The start and the end of each RTU frame that has the request's unit id and function, and a good CRC."""
    for start in range(len(data) - MIN_FRAME + 1):
        unit = data[start]
        function = data[start + 1] & ~EXCEPTION_FLAG
        if unit != transaction.target.unit or function != transaction.pdu[0]:
            continue
        pdu_size = transaction.reply_size(data[start + 1 :])
        # A reply of unknown length is taken to run to the end of the data.
        end = start + OVERHEAD + pdu_size if pdu_size else len(data)
        # The CRC of a good frame, taken with its own CRC bytes, is 0.
        if end <= len(data) and crc16(data[start:end]) == 0:
            yield start, end


def _is_mbap_frame(data: bytes) -> bool:
    """Whether the data begins with an MBAP header whose length field fits the rest."""
    protocol_id = data[2:4]
    length = int.from_bytes(data[4:_MBAP_LENGTH_END])
    return protocol_id == b"\0\0" and length > 0 and len(data) == _MBAP_LENGTH_END + length


def damaged_reply_error(frame: Frame, endpoint: Endpoint) -> InvalidResponse:
    if frame.fault is Fault.SWAPPED_CRC:
        return InvalidResponse(
            compose("the reply's CRC bytes are swapped (", Quirk("swapped_crc"), " accepts this)")
        )
    name = "LRC" if endpoint.framing == "ascii" else "CRC"
    return InvalidResponse(f"the reply has a bad {name} (suspect noise, termination or parity)")


def ambiguous_reply_error(transaction: Transaction, frame: Frame, *, uses_resync: bool) -> InvalidResponse:
    """The error of a call whose reply fits an earlier request too, and which cannot be sent again."""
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
    """The error for a reply with a faulty MBAP header."""
    if frame.fault is Fault.TRUNCATED:
        cause = f"the reply ended after {len(frame.raw)} bytes, short of its MBAP length field"
        return InvalidResponse(compose(cause, " (if only that field is wrong, ", _LOOSE_LENGTH, ")"))
    if frame.fault is Fault.PROTOCOL:
        return InvalidResponse("the reply's MBAP header has a protocol id other than 0")
    return InvalidResponse(compose("the reply's MBAP header has an impossible length (", _LOOSE_LENGTH, ")"))


def wrong_length_error(error: InvalidResponse) -> InvalidResponse:
    """The error for a reply that could not be decoded, and whose MBAP length field does not fit it.

    That field explains the failure, so the decoder's own advice is dropped.
    """
    cause = without(Aside, message_of(error))
    return InvalidResponse(
        compose(cause, " (the MBAP length field does not fit the reply; ", _LOOSE_LENGTH, ")")
    )
