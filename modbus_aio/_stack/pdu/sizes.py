"""How long a PDU is, as far as its first bytes tell."""

import struct

from .function import SizeRule

_EXCEPTION_SIZE = 2
# Some devices refuse function 43 with its type before the exception code.
_TYPED_EXCEPTION = b"\xab\x0e"


def measure(rule: SizeRule, head: bytes) -> int | None:
    """The PDU's length, or a lower bound past the end of `head` while that is too short to tell."""
    if not callable(rule):
        return rule
    try:
        return rule(head)
    except (IndexError, struct.error):
        return len(head) + 1
    except Exception:
        # A vendor's rule meets noise too, and its failure must not stop the framer.
        return None


def counted_at(index: int) -> SizeRule:
    """The size of a PDU whose byte at `index` counts the bytes after it."""
    return staticmethod(lambda head: index + 1 + head[index])


def counted_data(pdu: bytes, index: int) -> bytes:
    """The bytes that the byte count at `index` covers, which must be all the rest."""
    data = pdu[index + 1 :]
    if pdu[index] != len(data):
        raise ValueError(f"the byte count is {pdu[index]}, but {len(data)} bytes follow it")
    return data


def exception_size(head: bytes) -> int:
    return _EXCEPTION_SIZE + head.startswith(_TYPED_EXCEPTION)
