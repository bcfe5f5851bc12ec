"""Lets the async parts know a handle of `modbus_aio.blocking`, which they cannot import."""


class BlockingHandle:
    __slots__ = ()


def refuse_blocking(given: object, remedy: str) -> None:
    if isinstance(given, BlockingHandle):
        raise TypeError(f"{given!r} is from modbus_aio.blocking, and cannot be used here: {remedy}")
