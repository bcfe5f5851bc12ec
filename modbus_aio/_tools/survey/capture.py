"""Saves what a sniffer hears as pcapng.

Wireshark tells a request from a reply by its port, and a serial frame has none. So each good frame is saved
as Modbus/UDP between made-up addresses, of which the unit's ends in its id. A damaged frame goes to the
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

_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_BYTE_ORDER_MARK = 0x1A2B3C4D
_RAW_IPV4 = 228
_COMMENT = 1
_UDP = 17
_MODBUS_PORT, _DISCARD_PORT, _MASTER_PORT = 502, 9, 50000
# From the ranges that are kept for documentation.
_MASTER, _UNITS = bytes([198, 51, 100, 1]), bytes([192, 0, 2])
_NO_WAITING = getattr(os, "O_NONBLOCK", 0)
_MAX_BACKLOG = 16 * 2**20


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _datagram(source: tuple[bytes, int], destination: tuple[bytes, int], payload: bytes) -> bytes:
    udp = struct.pack(">4H", source[1], destination[1], 8 + len(payload), 0) + payload
    header = struct.pack(">BxH4xBB2x", 0x45, 20 + len(udp), 64, _UDP) + source[0] + destination[0]
    checksum = -sum(struct.unpack(">10H", header)) % 0xFFFF
    return header[:10] + checksum.to_bytes(2) + header[12:] + udp


def _packet(heard: Overheard, transaction: int) -> bytes:
    unit, master = heard.unit or 0, (_MASTER, _MASTER_PORT)
    notes = [f"wire: {heard.data.hex(' ')}"]
    if heard.kind == "damage":
        data = _datagram(master, (_UNITS + bytes([unit]), _DISCARD_PORT), heard.data)
        notes.append(heard.summary)
    else:
        device = _UNITS + bytes([unit]), _MODBUS_PORT
        source, destination = (master, device) if heard.kind == "request" else (device, master)
        data = _datagram(source, destination, mbap.encode(unit, heard.pdu, transaction))
    if heard.gap is not None:
        notes.append(f"gap: {1000 * heard.gap:.3f} ms{', timing violated' if heard.gap_violation else ''}")
    comment = "; ".join(notes).encode()
    microseconds = round(heard.time.timestamp() * 1e6)
    head = struct.pack("<5I", 0, *divmod(microseconds, 2**32), len(data), len(data))
    options = struct.pack("<HH", _COMMENT, len(comment)) + _padded(comment) + bytes(4)
    return _block(_PACKET, head + _padded(data) + options)


def _create(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        # Opening a named pipe would otherwise wait for its reader, beyond any cancelling.
        file = open(path, "ab", 0, opener=lambda name, flags: os.open(name, flags | _NO_WAITING, 0o666))  # noqa: SIM115
    except OSError as error:
        if error.errno == errno.ENXIO:
            error.strerror = "nobody reads this pipe: start Wireshark first"
        raise
    if _NO_WAITING:
        os.set_blocking(file.fileno(), True)
    if os.fstat(file.fileno()).st_size:
        file.close()
        raise FileExistsError(errno.EEXIST, "the file exists, and is not overwritten", os.fspath(path))
    return file


class Capture:
    """Packets are written off the loop as they come, so the file can be read while it grows."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._backlog = bytearray(_block(_SECTION, struct.pack("<IHHq", _BYTE_ORDER_MARK, 1, 0, -1)))
        self._backlog += _block(_INTERFACE, struct.pack("<HxxI", _RAW_IPV4, 0))
        self._more = asyncio.Event()
        self._ending = False
        self._last_id = 0
        self._ids: dict[int | None, int] = {}
        self._writing: asyncio.Task[None] | None = None

    async def start(self) -> asyncio.Task[None]:
        """Returns the task that writes, which ends early with an OSError."""
        file = await in_thread(lambda: _create(self._path), undo=lambda file: file.close())
        self._writing = asyncio.create_task(self._keep_writing(file))
        return self._writing

    def add(self, heard: Overheard) -> None:
        if heard.kind == "request":
            self._ids[heard.unit] = self._last_id = self._last_id % 0xFFFF + 1
        if heard.data and len(self._backlog) <= _MAX_BACKLOG:
            paired = heard.kind == "request" or heard.request
            self._backlog += _packet(heard, self._ids[heard.unit] if paired else 0)
            self._more.set()

    async def close(self) -> None:
        self._ending = True
        self._more.set()
        if self._writing:
            await self._writing

    async def _keep_writing(self, file: BinaryIO) -> None:
        def write(data: bytes) -> None:
            while data:
                data = data[file.write(data) :]

        try:
            while self._backlog or not self._ending:
                self._more.clear()
                data, self._backlog = bytes(self._backlog), bytearray()
                await in_thread(partial(write, data))
                if len(data) > _MAX_BACKLOG:
                    raise OSError(errno.EIO, "the file cannot keep up with the line", os.fspath(self._path))
                if not self._ending:
                    await self._more.wait()
        finally:
            await in_thread(file.close)
