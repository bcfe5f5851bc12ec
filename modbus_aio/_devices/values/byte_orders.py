"""Byte orders. A pattern lists a value's bytes as they come on the wire, with A the most significant."""

import re
from functools import lru_cache

BIG_ENDIAN = "ABCD"

_LETTERS = "ABCDEFGH"
# What a pattern of four letters means for a value of eight bytes.
# CDAB is missing: devices that swap words disagree on whether the halves of a 64-bit value swap too.
_WIDENED = {"ABCD": "ABCDEFGH", "BADC": "BADCFEHG", "DCBA": "HGFEDCBA"}


def parse_order(order: str) -> str:
    """Checks a pattern, and returns it in upper case and without separators."""
    if not isinstance(order, str):
        raise TypeError(f"the order must be a pattern such as 'CDAB', not {order!r}")
    if order == BIG_ENDIAN:
        return BIG_ENDIAN
    pattern = re.sub(r"[\s_-]", "", order.upper())
    if len(pattern) not in (2, 4, 8) or sorted(pattern) != list(_LETTERS[: len(pattern)]):
        raise ValueError(
            "the order must be a pattern of 2, 4 or 8 letters, such as ABCD (big-endian), CDAB, BADC, "
            f"DCBA (little-endian) or CDABGHEF, not {order!r}"
        )
    return pattern


@lru_cache(maxsize=256)
def wire_positions(pattern: str, size: int) -> tuple[int, ...]:
    """Where each byte of a number lies on the wire, the most significant first."""
    if size > len(pattern):
        if pattern == "AB":
            return tuple(range(size))
        if pattern not in _WIDENED:
            choices = {"CDAB": "GHEFCDAB or CDABGHEF", "BA": "a pattern such as BADC or DCBA"}
            raise ValueError(
                f"the order {pattern} is ambiguous for a {8 * size}-bit value: "
                f"give {choices.get(pattern, 'all 8 letters')}"
            )
        pattern = _WIDENED[pattern]
    # A value that is shorter than the pattern uses only its own letters: for two bytes, CDAB is AB.
    own = [letter for letter in pattern if letter in _LETTERS[:size]]
    return tuple(own.index(letter) for letter in _LETTERS[:size])


def text_positions(pattern: str, size: int) -> tuple[int, ...]:
    """Where each byte of a string lies on the wire. Only the two bytes of a register can change places."""
    if wire_positions(pattern, 2) == (0, 1):
        return tuple(range(size))
    if size % 2:
        raise ValueError(f"the order {pattern} swaps pairs of bytes, so the length must be even")
    # Flipping the lowest bit gives 1, 0, 3, 2 and so on.
    return tuple(index ^ 1 for index in range(size))
