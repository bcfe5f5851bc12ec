"""What reading a point gives."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from .._errors import ModbusError
from .._text import as_data
from .._values.flags import flags_as_text


@dataclass(frozen=True, slots=True)
class Reading:
    """A point's value at one time, or why there is none.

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

    def to_dict(self) -> dict[str, Any]:
        """Its `value`, `units`, `time` and `error`, in types that `json.dumps` takes.

        The error is its message or None. Times are ISO 8601, bytes are hex, flags are a list, and a float
        that is not finite is "NaN", "Infinity" or "-Infinity".
        """
        error = self.error and str(self.error)
        return {"value": as_data(self.value), "units": self.units, "time": as_data(self.time), "error": error}


class _Draft:
    """A Reading that is not frozen yet."""

    __slots__ = Reading.__slots__


def good_readings(values: Iterable[Any], units: Iterable[str], time: datetime) -> list[Reading]:
    """They begin as drafts, since filling frozen dataclasses would take longer than the rest of a read."""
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
