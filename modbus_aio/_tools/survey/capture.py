"""Saves what a sniffer hears as pcapng.

Wireshark tells a request from a reply by its port, and a serial frame has none. So each good frame is saved
as Modbus/UDP between made-up addresses, and a unit's address ends in its id. A damaged frame goes to the
discard port as it is. Each packet's comment has the bytes from the wire, the gap and any fault.
"""

import asyncio
import errno
import os
import struct
from functools import partial
from typing import BinaryIO

from ..._stack.framing import mbap
from ..._stack.transports.threads import in_thread
from .pairing import Overheard

# The numbers of the pcapng format (draft-ietf-opsawg-pcapng). We write all of its fields little-endian.
_SECTION_HEADER_BLOCK = 0x0A0D0D0A
_INTERFACE_BLOCK = 1
_ENHANCED_PACKET_BLOCK = 6
_BYTE_ORDER_MARK = 0x1A2B3C4D
_FORMAT_VERSION = (1, 0)
_UNKNOWN_SECTION_LENGTH = -1
_LINK_TYPE_RAW_IPV4 = 228
_NO_SNAP_LENGTH = 0
_ONLY_INTERFACE = 0
_COMMENT_OPTION = 1
_END_OF_OPTIONS = bytes(4)

# The numbers of IPv4 (RFC 791) and UDP (RFC 768). Sizes are in bytes.
_IP_VERSION_AND_HEADER_WORDS = 0x45
_IP_HEADER_SIZE = 20
_TIME_TO_LIVE = 64
_PROTOCOL_UDP = 17
_UDP_HEADER_SIZE = 8

# An IPv4 address and a port.
_Address = tuple[bytes, int]

# The made-up addresses are from the ranges that RFC 5737 keeps for documentation.
_MASTER: _Address = (bytes([198, 51, 100, 1]), 50000)
_NETWORK_OF_UNITS = bytes([192, 0, 2])
_MODBUS_PORT = 502
_DISCARD_PORT = 9

# Windows has no such flag.
_NON_BLOCKING = getattr(os, "O_NONBLOCK", 0)
# How many bytes may wait to be written. Beyond that, the capture fails.
_MAX_BACKLOG = 16 * 2**20


def _padded(data: bytes) -> bytes:
    """The data with zeros up to a multiple of four bytes, as pcapng wants each field."""
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    """A pcapng block: its type, its length, the body, and the length again."""
    length = struct.pack("<I", len(body) + 3 * 4)
    return struct.pack("<I", kind) + length + body + length


def _file_header() -> bytes:
    section = struct.pack("<IHHq", _BYTE_ORDER_MARK, *_FORMAT_VERSION, _UNKNOWN_SECTION_LENGTH)
    interface = struct.pack("<HxxI", _LINK_TYPE_RAW_IPV4, _NO_SNAP_LENGTH)
    return _block(_SECTION_HEADER_BLOCK, section) + _block(_INTERFACE_BLOCK, interface)


def _datagram(source: _Address, destination: _Address, payload: bytes) -> bytes:
    """An IPv4 packet that carries the payload by UDP. UDP's checksum is optional, and is left 0."""
    source_host, source_port = source
    destination_host, destination_port = destination
    udp = struct.pack(">HHH2x", source_port, destination_port, _UDP_HEADER_SIZE + len(payload)) + payload
    size = _IP_HEADER_SIZE + len(udp)
    before_checksum = struct.pack(
        ">BxH4xBB", _IP_VERSION_AND_HEADER_WORDS, size, _TIME_TO_LIVE, _PROTOCOL_UDP
    )
    hosts = source_host + destination_host
    # The checksum is the negated ones' complement sum of the header's other nine 16-bit words.
    checksum = -sum(struct.unpack(">9H", before_checksum + hosts)) % 0xFFFF
    return before_checksum + checksum.to_bytes(2) + hosts + udp


def _as_datagram(heard: Overheard, transaction_id: int) -> bytes:
    unit = heard.unit or 0
    host = _NETWORK_OF_UNITS + bytes([unit])
    if heard.kind == "damage":
        return _datagram(_MASTER, (host, _DISCARD_PORT), heard.data)
    payload = mbap.encode(unit, heard.pdu, transaction_id)
    if heard.kind == "request":
        return _datagram(_MASTER, (host, _MODBUS_PORT), payload)
    return _datagram((host, _MODBUS_PORT), _MASTER, payload)


def _comment(heard: Overheard) -> bytes:
    notes = [f"wire: {heard.data.hex(' ')}"]
    if heard.kind == "damage":
        notes.append(heard.summary)
    if heard.gap is not None:
        violation = ", timing violated" if heard.gap_violation else ""
        notes.append(f"gap: {1000 * heard.gap:.3f} ms{violation}")
    return "; ".join(notes).encode()


def _packet_block(heard: Overheard, transaction_id: int) -> bytes:
    data = _as_datagram(heard, transaction_id)
    comment = _comment(heard)
    microseconds = round(heard.time.timestamp() * 1e6)
    time_high, time_low = divmod(microseconds, 2**32)
    # The length stands twice: as captured, and as it was on the wire.
    head = struct.pack("<5I", _ONLY_INTERFACE, time_high, time_low, len(data), len(data))
    options = struct.pack("<HH", _COMMENT_OPTION, len(comment)) + _padded(comment) + _END_OF_OPTIONS
    return _block(_ENHANCED_PACKET_BLOCK, head + _padded(data) + options)


def _create(path: str | os.PathLike[str]) -> BinaryIO:
    """Opens a new file, an empty one or a named pipe. It refuses a file that holds anything."""

    def open_without_waiting(name: str, flags: int) -> int:
        # Opening a named pipe would otherwise wait for its reader, and that wait cannot be cancelled.
        return os.open(name, flags | _NON_BLOCKING, 0o666)

    try:
        file = open(path, "ab", buffering=0, opener=open_without_waiting)  # noqa: SIM115
    except OSError as error:
        if error.errno == errno.ENXIO:
            error.strerror = "nobody reads this pipe: start Wireshark first"
        raise
    if _NON_BLOCKING:
        os.set_blocking(file.fileno(), True)
    if os.fstat(file.fileno()).st_size:
        file.close()
        raise FileExistsError(errno.EEXIST, "the file exists, and is not overwritten", os.fspath(path))
    return file


class Capture:
    """One capture file. A thread writes the packets as they come, so the file can be read while it grows."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        # The bytes that are still to be written.
        self._backlog = bytearray(_file_header())
        # It wakes the writing task: there are more bytes, or the capture is ending.
        self._more = asyncio.Event()
        self._ending = False
        # Wireshark pairs a reply with its request by the transaction id, so each request gets a made-up one.
        self._last_id = 0
        self._last_id_by_unit: dict[int | None, int] = {}
        self._writing: asyncio.Task[None] | None = None

    async def start(self) -> asyncio.Task[None]:
        """Opens the file, and returns the task that writes it. If writing fails, that raises an OSError."""
        file = await in_thread(lambda: _create(self._path), undo=lambda file: file.close())
        self._writing = asyncio.create_task(self._keep_writing(file))
        return self._writing

    def add(self, heard: Overheard) -> None:
        transaction_id = self._transaction_id_for(heard)
        # A silence has no bytes to save. An overfull backlog is about to end the capture.
        if heard.data and len(self._backlog) <= _MAX_BACKLOG:
            self._backlog += _packet_block(heard, transaction_id)
            self._more.set()

    def _transaction_id_for(self, heard: Overheard) -> int:
        """A new id from 1 to 65535 for a request, the same for what answers it, and 0 for anything else."""
        if heard.kind == "request":
            self._last_id = self._last_id % 0xFFFF + 1
            self._last_id_by_unit[heard.unit] = self._last_id
            return self._last_id
        return self._last_id_by_unit[heard.unit] if heard.request else 0

    async def close(self) -> None:
        self._ending = True
        self._more.set()
        if self._writing:
            await self._writing

    async def _keep_writing(self, file: BinaryIO) -> None:
        def write(data: bytes) -> None:
            while data:
                written = file.write(data)
                data = data[written:]

        try:
            while self._backlog or not self._ending:
                self._more.clear()
                data = bytes(self._backlog)
                self._backlog = bytearray()
                await in_thread(partial(write, data))
                if len(data) > _MAX_BACKLOG:
                    raise OSError(errno.EIO, "the file cannot keep up with the line", os.fspath(self._path))
                if not self._ending:
                    await self._more.wait()
        finally:
            await in_thread(file.close)
