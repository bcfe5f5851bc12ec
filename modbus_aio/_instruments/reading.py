"""What reading a point gives."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from .._errors import ModbusError


@dataclass(frozen=True, slots=True)
class Reading:
    """A point's value at one time, or why there is none.

    Attributes:
        value: A number, bool, string or bytes. None if, and only if, there is an error.
        units: Such as "m³/h". Empty if there are none.
        time: When the reply or the error came, in UTC.
    """

    value: Any
    units: str
    time: datetime
    error: ModbusError | None = None

    def __str__(self) -> str:
        return f"error: {self.error}" if self.error else f"{self.value} {self.units}".rstrip()
