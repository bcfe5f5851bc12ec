"""Checks the 8-bit numbers that lie in a register's low byte.

The key `fills_register` says whether such a number owns the high byte too. If it does, a write sets the
whole register. If not, a write keeps the high byte, which may belong to another point.
"""

from collections.abc import Collection, Iterator

from .model import PointModel, Storage

CROWDED_CAUSE = "another point lies in its register's high byte, so give it fills_register = false"
DOUBTFUL_CAUSE = (
    "a write to a signed byte keeps the rest of its register, so -1 may be sent as 00FF; "
    "set fills_register to true if the device wants FFFF, or to false if it does not"
)


class LoneBytes:
    """Finds the points whose `fills_register` is wrong, or is missing where it matters."""

    def __init__(self, points: Collection[PointModel]) -> None:
        stored = [(point, point.storage) for point in points if point.storage]
        # The points that fill their register, or that do not say whether they do.
        self._candidates = [
            (point, storage) for point, storage in stored if storage.fills_register is not False
        ]
        # The table and the address of each high byte that is in use. Most profiles have no need of them.
        self._used_high_bytes: set[tuple[str, int]] = set()
        if self._candidates:
            for _, storage in stored:
                self._used_high_bytes.update(_high_bytes_of(storage))

    def crowded(self) -> list[str]:
        """The points that are said to fill a register, but whose writes would wipe out a neighbour."""
        return [
            point.name
            for point, storage in self._candidates
            if storage.fills_register and self._has_neighbour(storage)
        ]

    def doubtful(self) -> list[str]:
        """The writable signed bytes that are alone in a register, with nothing to say if they fill it."""
        names = []
        for point, storage in self._candidates:
            may_be_written_negative = point.writable and storage.codec.type.is_signed
            if (
                storage.fills_register is None
                and may_be_written_negative
                and not self._has_neighbour(storage)
            ):
                names.append(point.name)
        return names

    def _has_neighbour(self, storage: Storage) -> bool:
        return (storage.span.table, storage.span.address) in self._used_high_bytes


def _high_bytes_of(storage: Storage) -> Iterator[tuple[str, int]]:
    """The registers in which a value uses some of the high byte, and leaves room in the low byte."""
    span = storage.span
    if span.fixed:
        return
    # Writing zeros over ones leaves a 1 in each bit that the value does not use.
    unused_bits = storage.over(b"\xff" * span.size, bytes(storage.codec.type.size))
    for address, offset in enumerate(range(0, span.size, span.width), span.address):
        uses_high_byte = unused_bits[offset] != 0xFF
        if uses_high_byte and unused_bits[offset + 1] != 0:
            yield span.table, address
