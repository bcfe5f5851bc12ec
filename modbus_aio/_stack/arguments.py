"""Checks of callers' arguments, with messages that name the argument."""

import inspect
import math
import operator
from collections.abc import Collection, Iterable
from typing import Any

from .hints import compose


def integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if not lowest <= number <= highest:
        allowed = f"at least {lowest}" if highest == math.inf else f"{lowest} to {highest}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def with_advice(error: TypeError | ValueError, advice: str) -> TypeError | ValueError:
    """The error with the advice after its message, if there is any."""
    return type(error)(compose(f"{error} (", advice, ")")) if advice else error


def seconds(name: str, value: Any, *, zero: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be a number of seconds, not {type(value).__name__}")
    if not 0 <= value < math.inf or not (value or zero):
        raise ValueError(f"{name} must be {'0 or more' if zero else 'more than 0'} seconds, not {value}")
    return float(value)


def octets(name: str, value: Any, shortest: int, longest: int) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise TypeError(f"{name} must be bytes, not {type(value).__name__}")
    data = bytes(value)
    integer(f"the length of {name}", len(data), shortest, longest)
    return data


def names(kind: str, chosen: str | Iterable[str], valid: Collection[str]) -> frozenset[str]:
    found = frozenset([chosen] if isinstance(chosen, str) else chosen)
    for name in found:
        if name not in valid:
            raise ValueError(f"unknown {kind} {name!r}; the valid ones are {', '.join(valid)}")
    return found


def check_plain_callable(name: str, hook: object, *, optional: bool = True) -> None:
    if not (optional and hook is None) and (not callable(hook) or inspect.iscoroutinefunction(hook)):
        raise TypeError(f"{name} must be a plain function, not {hook!r}")
