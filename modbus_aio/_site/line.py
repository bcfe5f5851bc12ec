"""A line at run time: its master, its gateway, and what its devices share."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from .._errors import LinkError
from .._gateway_times import GATEWAY_GUARD, GATEWAY_TIMEOUT
from .._instruments import Instrument
from .._master.events import LinkEvent
from .._master.master import Master, open_master
from .._master.unit import Unit
from .._opening import Opening
from .._slave.access import read_only
from .._slave.slave import Slave, open_slave
from .gaps import Gaps
from .health import Outage
from .settings import DeviceSettings, LineSettings

# Converters close idle connections, which is no outage.
_TIME_TO_REOPEN = 1.0


def open_line(settings: LineSettings) -> Opening[Master]:
    options: dict[str, Any] = {**settings.options, "retry_writes": False}
    return open_master(settings.url, lazy=True, **options)


class Line:
    def __init__(self, settings: LineSettings, master: Master, devices: Iterable[DeviceSettings]) -> None:
        self._settings, self._master, self._devices = settings, master, list(devices)
        self.gaps = Gaps()
        # One at a time, or the reads of those that have answered would queue behind all that do not.
        self.first_contact = asyncio.Lock()
        self._outage = Outage(f"line {settings.name}")
        self._link_changed, self._why_down = asyncio.Event(), ""
        master.watch(self._note)

    @property
    def is_down(self) -> bool:
        return bool(self._outage)

    @property
    def is_in_use(self) -> bool:
        """Whether the time that a dead device takes would be another's."""
        return self.gaps.has_live_devices or bool(self._settings.listen)

    def unit(self, device: DeviceSettings, **changes: Any) -> Unit:
        options: dict[str, Any] = {**device.unit_options, "retry_writes": False, **changes}
        return self._master.unit(device.unit, **options)

    def open_gateway(self, url: str) -> Opening[Slave]:
        """The devices that the site knows keep most of their settings."""
        line = self._settings.options
        usual = _for_clients(line, has_timeout="timeout" in line)
        units = {each: self._master.unit(each, **usual) for each in self._settings.listen_units}
        for device in self._devices:
            if device.unit in units:
                unit = self.unit(device, **_for_clients(device.unit_options, has_timeout=device.has_timeout))
                units[device.unit] = Instrument(unit, device.profile).unit if device.profile else unit
        return open_slave(
            url, units, authorize=None if self._settings.listen_writes else read_only, lazy=True
        )

    async def watch_link(self) -> NoReturn:
        """For a line that is only shared, and has no device whose polling would show an outage."""
        while True:
            await self._link_changed.wait()
            await asyncio.sleep(_TIME_TO_REOPEN)
            self._link_changed.clear()
            if self._master.connected:
                self._outage.end()
            else:
                self._outage.begin(self._why_down)

    def takes_the_blame(self, error: Exception | None) -> bool:
        """Is told how each attempt to reach a device ended. Returns whether the line's outage covers that.

        So a line is logged once, and not once for each of its devices.
        """
        if not isinstance(error, LinkError):
            self._outage.end()
        elif len(self._devices) > 1 and not self._master.connected:
            self._outage.begin(f"{error.args[0]} (devices: {', '.join(each.name for each in self._devices)})")
        return self.is_down

    def _note(self, event: LinkEvent) -> None:
        if event.unit is None:
            self._why_down = event.cause or self._why_down
            self._link_changed.set()


def _for_clients(options: Mapping[str, Any], *, has_timeout: bool) -> dict[str, Any]:
    """A gateway's clients have their own retries, and must hear of a dead unit before they give up."""
    times = {} if has_timeout else {"timeout": GATEWAY_TIMEOUT, "guard": options.get("guard", GATEWAY_GUARD)}
    return {"retries": 0, "priority": 0, **times}
