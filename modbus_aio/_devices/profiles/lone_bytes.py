"""8-bit numbers in a register's low byte, and whether the high byte is theirs too."""

from collections.abc import Collection, Iterator

from .model import PointModel, Storage


class LoneBytes:
    CROWDED = "another point lies in its register's high byte, so give it fills_register = false"
    DOUBTFUL = (
        "a write to a signed byte keeps the rest of its register, so -1 may be sent as 00FF; "
        "set fills_register to true if the device wants FFFF, or to false if it does not"
    )

    def __init__(self, points: Collection[PointModel]) -> None:
        stored = [(each, each.storage) for each in points if each.storage]
        self._bytes = [(point, storage) for point, storage in stored if storage.fills_register is not False]
        self._taken = {place for _, storage in stored if self._bytes for place in _high_bytes_of(storage)}

    def crowded(self) -> list[str]:
        """The points that are said to fill a register, but whose writes would wipe out a neighbour."""
        return [
            point.name
            for point, storage in self._bytes
            if storage.fills_register and storage.span[:2] in self._taken
        ]

    def doubtful(self) -> list[str]:
        """The writable signed bytes that are alone in a register, with nothing to say if they fill it."""
        return [
            point.name
            for point, storage in self._bytes
            if storage.fills_register is None
            and point.writable
            and storage.codec.type.is_signed
            and storage.span[:2] not in self._taken
        ]


def _high_bytes_of(storage: Storage) -> Iterator[tuple[str, int]]:
    """The addresses in which a value has bits of the first byte, and does not have all of the second."""
    span = storage.span
    others = storage.over(b"\xff" * span.size, bytes(storage.codec.type.size))
    for address, at in enumerate(range(0, span.size, span.width), span.address):
        if others[at] != 0xFF and others[at + 1] and not span.fixed:
            yield span.table, address
