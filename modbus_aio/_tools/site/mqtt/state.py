"""The newest value of each of a device's points, and whether that is worth sending."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from ...._devices.text import as_data
from ..sink import Device, Record
from .topics import as_json

_NOT_READ, _OFFLINE = "not read yet", "the device is offline"
_BLANK: Record = {"time": None, "unit": None, "values": {}, "units": {}, "errors": {}, "skipped": 0}


class State:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._record = _BLANK
        # The device's points as of its last sample.
        self._points: Sequence[str] | None = None
        self._payload: bytes | None = None
        self._sent: Record | None = None
        # The units that each point last had. They are kept here because a failed reading may lack them.
        self.units: dict[str, str] = {}

    @property
    def sampled(self) -> bool:
        return self._points is not None

    def update(self, record: Record, payload: bytes) -> None:
        """`payload` is the record's JSON, which serves as the state too if it has every point."""
        old, values = self._record, record["values"]
        # A SunSpec device may return with other points.
        if self._points is not self._device.points:
            self._points, self._sent = self._device.points, None
            old = _without_values(_BLANK, dict.fromkeys(self._points, _NOT_READ))
        self.units.update(record["units"])
        if values.keys() >= old["values"].keys():
            self._record, self._payload = record, payload
        else:
            merged = {"values": old["values"] | values}
            for key in ("units", "errors"):
                of_other_points = {name: text for name, text in old[key].items() if name not in values}
                merged[key] = of_other_points | record[key]
            self._record, self._payload = record | merged, None
        self._forget_if_offline()

    @property
    def changed(self) -> bool:
        """Whether the state has changed since it was last sent, by more than the deadbands."""
        if not self._sent:
            return self.sampled
        values, sent = self._record["values"], self._sent["values"]
        if self._record["units"] != self._sent["units"]:
            return True
        deadbands = self._device.settings.deadbands
        if not deadbands or values.keys() != sent.keys():
            return bool(values != sent)
        return any(_moved(sent[name], value, deadbands.get(name)) for name, value in values.items())

    def to_send(self) -> bytes:
        if not self.sampled:
            blank = _without_values(self._record, dict.fromkeys(self._device.points, _NOT_READ))
            self._record, self._payload = blank | {"time": as_data(datetime.now(UTC))}, None
        self._forget_if_offline()
        self._sent, self._payload = self._record, self._payload or as_json(self._record)
        return self._payload

    def _forget_if_offline(self) -> None:
        if not self._device.online:
            old = [name for name, value in self._record["values"].items() if value is not None]
            if old:
                self._record = _without_values(self._record, dict.fromkeys(old, _OFFLINE))
                self._payload = None


def _without_values(record: Record, errors: dict[str, str]) -> Record:
    return record | {"values": record["values"] | dict.fromkeys(errors), "errors": record["errors"] | errors}


def _moved(old: Any, new: Any, deadband: float | None) -> bool:
    if deadband and type(old) in (int, float) and type(new) in (int, float):
        # 20.1 - 20.0 is a little more than 0.1.
        return bool(abs(new - old) > deadband * (1 + 1e-9))
    return bool(old != new)
