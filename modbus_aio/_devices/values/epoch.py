"""Times, which devices store as seconds or days since an epoch."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from typing import Any

from .value_type import Options, ValueType

_MICROSECOND = timedelta(microseconds=1)


class Epoch:
    """The moment from which a device counts time. It converts between seconds since then and datetimes."""

    def __init__(self, start: Any) -> None:
        unix = isinstance(start, str) and start.lower() == "unix"
        moment = datetime(1970, 1, 1) if unix else _as_datetime("epoch", start)
        try:
            self._start = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        except OverflowError:
            raise ValueError(f"the epoch {moment} is not within the years 1 to 9999 in UTC") from None

    def __str__(self) -> str:
        return self._start.isoformat().removesuffix("+00:00").removesuffix("T00:00:00")

    def time_of(self, seconds: float) -> datetime:
        try:
            return self._start + timedelta(seconds=seconds)
        except (OverflowError, ValueError):
            raise ValueError(f"{seconds} seconds from {self} is no time in the years 1 to 9999") from None

    def raw_of(self, value: Any, counter: ValueType, options: Options, *, rounding: bool) -> Any:
        """The raw form of a time, in the type `counter`.

        A time from a clock seldom falls on a whole second, so less than a second is always rounded away.
        """
        seconds = self._seconds_of(value)
        try:
            raw = counter.raw_of(seconds, options, rounding=True)
        except ValueError:
            raise ValueError(f"{value} is beyond what a {counter} can count from {self}") from None
        stored = counter.value_of(counter.unpack(counter.pack(raw)), options)
        if not rounding and abs(stored - seconds) >= 1:
            raise ValueError(f"{value} does not fit: the nearest time is {self.time_of(stored)}")
        return raw

    def _seconds_of(self, value: Any) -> Fraction:
        moment = _as_datetime("the value", value)
        if moment.utcoffset() is None:
            raise ValueError(f"{moment.isoformat()} needs a time zone, as in {moment.isoformat()}+00:00")
        return Fraction((moment - self._start) // _MICROSECOND, 10**6)


def _as_datetime(name: str, value: Any) -> datetime:
    """Takes a datetime, a date, or the ISO text of either. A date alone is its midnight in UTC."""
    if isinstance(value, str):
        value = _parsed(name, value)
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC)
    raise TypeError(f"{name} must be a date or a time, such as 2000-01-01T00:00:00Z, not {value!r}")


def _parsed(name: str, text: str) -> date:
    for kind in (date, datetime):
        with suppress(ValueError):
            return kind.fromisoformat(text)
    raise ValueError(f"{name} must be a date or a time, such as 2000-01-01T00:00:00Z, not {text!r:.60}")
