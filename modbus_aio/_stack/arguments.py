"""Checks of callers' arguments, with messages that name the argument.

A check raises TypeError or ValueError. Most are named after what they accept, and return the value.
"""

import inspect
import math
import operator
from collections.abc import Collection, Iterable
from typing import Any

from .hints import compose


def integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    """Accepts any integer type, such as numpy's, from `lowest` to `highest` inclusive."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if not lowest <= number <= highest:
        allowed = f"at least {lowest}" if highest == math.inf else f"{lowest} to {highest}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def with_advice(error: TypeError | ValueError, advice: str) -> TypeError | ValueError:
    """A new error with the advice in brackets after its message, or the same error if it is empty."""
    if not advice:
        return error
    return type(error)(compose(f"{error} (", advice, ")"))


def seconds(name: str, value: Any, *, zero: bool = True) -> float:
    """Accepts a finite time that is not negative. `zero` says whether 0 is allowed."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be a number of seconds, not {type(value).__name__}")
    is_long_enough = value >= 0 if zero else value > 0
    if not is_long_enough or value == math.inf:
        allowed = "0 or more" if zero else "more than 0"
        raise ValueError(f"{name} must be {allowed} seconds, not {value}")
    return float(value)


def octets(name: str, value: Any, shortest: int, longest: int) -> bytes:
    """Accepts `shortest` to `longest` bytes, and returns them as `bytes`."""
    if not isinstance(value, bytes | bytearray | memoryview):
        raise TypeError(f"{name} must be bytes, not {type(value).__name__}")
    data = bytes(value)
    integer(f"the length of {name}", len(data), shortest, longest)
    return data


def names(kind: str, chosen: str | Iterable[str], valid: Collection[str]) -> frozenset[str]:
    """Accepts one name or several, all of which must be `valid`. `kind` is a word such as "quirk"."""
    found = frozenset([chosen] if isinstance(chosen, str) else chosen)
    for name in found:
        if name not in valid:
            raise ValueError(f"unknown {kind} {name!r}; the valid ones are {', '.join(valid)}")
    return found


def check_plain_callable(name: str, hook: object, *, optional: bool = True) -> None:
    """Accepts a callback that is not `async`, since nothing would await it. An optional one may be None."""
    if optional and hook is None:
        return
    if not callable(hook) or inspect.iscoroutinefunction(hook):
        raise TypeError(f"{name} must be a plain function, not {hook!r}")
