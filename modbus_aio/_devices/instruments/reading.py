"""`Reading`, which is the result of reading one point."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..._stack.errors import ModbusError
from ..profiles.model import PointModel
from ..text import as_data
from ..values.flags import flags_as_text

# These warnings name no point or value, so that Python shows each only once for a line of the program.
_ALWAYS_TRUE = (
    "a Reading is always true, even if its flag is off or could not be read: test its .value instead "
    "(or write `is not None`, to see whether there is a reading)"
)
_NEVER_EQUAL = "a Reading never equals a flag's value: compare its .value instead"


class _Markable:
    """Gives Reading a slot that is no dataclass field, and so has no part in equality, `repr` or a pickle."""

    __slots__ = ("_marked_as_flag",)


@dataclass(frozen=True, slots=True)
class Reading(_Markable):
    """A point's value at one time, or why there is none.

    A reading itself is always true. If the point is a bool or a set of flags, testing the reading or
    comparing it with a value gives a RuntimeWarning, since its `value` was probably meant.

    Attributes:
        value: A number, bool, string, bytes, datetime, or tuple of flags. None if, and only if, there is an
            error.
        units: Such as "m³/h". Empty if there are none.
        time: When the reply or the error came, in UTC.
        error: NotAvailable where the device says that it has no value.
    """

    value: Any
    units: str
    time: datetime
    error: ModbusError | None = None

    def __str__(self) -> str:
        if self.error:
            return f"error: {self.error}"
        value = flags_as_text(self.value) if isinstance(self.value, tuple) else self.value
        return f"{value} {self.units}".rstrip()

    def __bool__(self) -> bool:
        if self._is_flag():
            warnings.warn(_ALWAYS_TRUE, RuntimeWarning, stacklevel=2)
        return True

    def __eq__(self, other: Any) -> bool:
        if other.__class__ is self.__class__:
            own = self.value, self.units, self.time, self.error
            return own == (other.value, other.units, other.time, other.error)
        if isinstance(other, int | str | tuple | list | set) and self._is_flag():
            warnings.warn(_NEVER_EQUAL, RuntimeWarning, stacklevel=2)
        return NotImplemented

    def _is_flag(self) -> bool:
        return isinstance(self.value, bool | tuple) or hasattr(self, "_marked_as_flag")

    def to_dict(self) -> dict[str, Any]:
        """Its `value`, `units`, `time` and `error`, in types that `json.dumps` takes.

        The error is its message or None. Times are ISO 8601, bytes are hex, flags are a list, and a float
        that is not finite is "NaN", "Infinity" or "-Infinity".
        """
        error = str(self.error) if self.error else None
        return {"value": as_data(self.value), "units": self.units, "time": as_data(self.time), "error": error}


def is_flag(point: PointModel) -> bool:
    """Whether the point is a bool or a set of flags. Its readings warn if a program tests them for truth."""
    if not point.storage:
        return False
    codec = point.storage.codec
    return bool(codec.type.is_bool or codec.flags)


def mark_as_flag(reading: Reading) -> None:
    """Marks a flag's reading whose value does not show that it is a flag: a label, or None after an error."""
    object.__setattr__(reading, "_marked_as_flag", True)


class _Draft(_Markable):
    """An object with the same slots as a Reading, but not frozen."""

    __slots__ = Reading.__slots__


def good_readings(values: Iterable[Any], units: Iterable[str], time: datetime) -> list[Reading]:
    """Makes a Reading without an error for each value.

    Calling a frozen dataclass for each point would take longer than all the rest of a read. So each reading
    is filled in as a `_Draft`, and then has its class changed.
    """
    readings = []
    for value, unit in zip(values, units, strict=True):
        draft: Any = _Draft()
        draft.value = value
        draft.units = unit
        draft.time = time
        draft.error = None
        draft.__class__ = Reading
        readings.append(draft)
    return readings
