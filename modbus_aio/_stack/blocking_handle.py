"""Lets the async parts recognise a handle of `modbus_aio.blocking`, which they cannot import."""


class BlockingHandle:
    """The base class of the blocking master, its units and its instruments."""

    __slots__ = ()


def refuse_blocking(given: object, hint: str) -> None:
    """Raises TypeError if the user has given a blocking handle. `hint` says what to do instead."""
    if isinstance(given, BlockingHandle):
        raise TypeError(f"{given!r} is from modbus_aio.blocking, and cannot be used here: {hint}")
