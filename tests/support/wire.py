"""Frames built without the package's help."""

import struct

CHARACTER = 11 / 19200
T15, T35 = 1.5 * CHARACTER, 3.5 * CHARACTER

hx = bytes.fromhex


def bitwise_crc(data):
    crc = 0xFFFF
    for byte in data:
        for bit in range(8):
            crc = crc >> 1 ^ (0xA001 if (crc ^ byte >> bit) & 1 else 0)
    return crc


def rtu(unit, pdu):
    body = bytes([unit]) + (hx(pdu) if isinstance(pdu, str) else pdu)
    return body + struct.pack("<H", bitwise_crc(body))


def ascii_frame(unit, pdu, end=b"\r\n"):
    body = bytes([unit]) + (hx(pdu) if isinstance(pdu, str) else pdu)
    return b":" + (body + bytes([(256 - sum(body)) % 256])).hex().upper().encode() + end


def mbap(transaction, unit, pdu):
    pdu = hx(pdu) if isinstance(pdu, str) else pdu
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


def contents(unit, address, count):
    """Values that give away which unit and address they came from."""
    return [(unit * 1000 + at) % 65536 for at in range(address, address + count)]


def read_pdu(address, count):
    return struct.pack(">BHH", 3, address, count)


def registers_pdu(values):
    return struct.pack(f">BB{len(values)}H", 3, 2 * len(values), *values)


def healthy_reply(unit, pdu):
    """The PDU with which a sound device answers a register read or any simple write."""
    if pdu[0] == 3:
        return registers_pdu(contents(unit, *struct.unpack(">HH", pdu[1:5])))
    return pdu[:5]


def flip(frame, index):
    return frame[:index] + bytes([frame[index] ^ 0x40]) + frame[index + 1 :]


def ending_in_zero(make):
    """The first of `make(0)`, `make(1)`, ... whose CRC ends in 00."""
    return next(frame for frame in map(make, range(65536)) if frame[-1] == 0)
