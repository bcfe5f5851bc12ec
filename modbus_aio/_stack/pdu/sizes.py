"""Finds the length of a PDU from its first bytes, which are called its head.

An RTU frame has no length field, so the framer needs this to know where a frame ends.
"""

import struct

from .function import SizeRule

# An exception reply has two bytes: the function code and the exception code.
_EXCEPTION_SIZE = 2
# Some devices refuse function 43 in three bytes, with the MEI type before the exception code.
_EXCEPTION_WITH_MEI_TYPE = b"\xab\x0e"


def measure(rule: SizeRule, head: bytes) -> int | None:
    """The PDU's length in bytes, or None if the rule cannot tell it.

    While `head` is too short for the rule, the result is `len(head) + 1`, so the caller waits for more.
    """
    if not callable(rule):
        return rule
    try:
        return rule(head)
    except (IndexError, struct.error):
        return len(head) + 1
    except Exception:
        # A vendor's rule is also run on noise. If it fails there, the framer must still go on.
        return None


def counted_at(index: int) -> SizeRule:
    """The size rule for a PDU that has a byte count at `index`."""
    return staticmethod(lambda head: index + 1 + head[index])


def counted_data(pdu: bytes, index: int) -> bytes:
    """The bytes after the byte count at `index`. Raises ValueError if the count is wrong."""
    data = pdu[index + 1 :]
    if pdu[index] != len(data):
        raise ValueError(f"the byte count is {pdu[index]}, but {len(data)} bytes follow it")
    return data


def exception_size(head: bytes) -> int:
    if head.startswith(_EXCEPTION_WITH_MEI_TYPE):
        return _EXCEPTION_SIZE + 1
    return _EXCEPTION_SIZE
