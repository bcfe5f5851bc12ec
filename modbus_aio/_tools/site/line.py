"""A line at run time: its master, its gateway, and what its devices share."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from ..._devices.instruments import Instrument
from ..._stack.errors import LinkError
from ..._stack.master.events import LinkEvent
from ..._stack.master.master import Master, open_master
from ..._stack.master.unit import Unit
from ..._stack.opening import Opening
from ..._stack.quirks import RESERVED_UNIT_ID
from ..._stack.slave.access import read_only
from ..._stack.slave.slave import Slave, open_slave
from ..gateway import GatewayRoute
from .gaps import Gaps
from .health import Outage
from .settings import DeviceSettings, LineSettings

# A link that opens again within this many seconds has had no outage. Converters close idle connections.
_TIME_TO_REOPEN = 1.0
# Each device of a line wakes this many seconds after the one before it in the file. Devices that are due
# together are then read in the file's order, which asyncio does not promise for timers with equal times.
_STAGGER = 1e-5


def open_line(settings: LineSettings) -> Opening[Master]:
    options: dict[str, Any] = {**settings.options, "retry_writes": False}
    return open_master(settings.url, lazy=True, **options)


class Line:
    """One table `[lines.NAME]` of a running site. It hands out unit handles, and logs its own outages."""

    def __init__(self, settings: LineSettings, master: Master, devices: Iterable[DeviceSettings]) -> None:
        self._settings = settings
        self._master = master
        self._devices = list(devices)
        self.gaps = Gaps()
        # Devices hold this for their first probes. If those were all queued at once, the reads of a device
        # that has answered would wait behind the timeouts of all that do not.
        self.first_contact = asyncio.Lock()
        self._outage = Outage(f"line {settings.name}")
        self._link_changed = asyncio.Event()
        self._why_down = ""
        master.watch(self._note_event)

    @property
    def is_down(self) -> bool:
        return self._outage.is_down

    @property
    def is_in_use(self) -> bool:
        """Whether a probe takes time that a live device or a client of the gateway could use."""
        return self.gaps.has_live_devices or bool(self._settings.listen)

    def stagger_of(self, device: DeviceSettings) -> float:
        """How many seconds after each due time the device should wake."""
        return _STAGGER * [each.name for each in self._devices].index(device.name)

    def unit(self, device: DeviceSettings, **changes: Any) -> Unit:
        """A handle with the device's options, of which `changes` replaces some."""
        options: dict[str, Any] = {**device.unit_options, "retry_writes": False, **changes}
        return self._master.unit(device.unit, **options)

    @contextmanager
    def watching_for_answer(self, unit: int) -> Iterator[asyncio.Future[object]]:
        """Gives a future that is done when the master reports that the silent `unit` has replied."""
        answered: asyncio.Future[object] = asyncio.Future()

        def look_at(event: LinkEvent) -> None:
            if event.kind == "unit_answering" and event.unit == unit and not answered.done():
                answered.set_result(None)

        stop_watching = self._master.watch(look_at)
        try:
            yield answered
        finally:
            stop_watching()

    def open_gateway(self, url: str) -> Opening[Slave]:
        """Serves the line's usual unit ids, and the id of each of the site's devices, whatever it is."""
        ids = {*self._settings.listen_units, *(device.unit for device in self._devices)}
        return open_slave(
            url,
            {unit: self._route_to(unit) for unit in ids},
            authorize=None if self._settings.listen_writes else read_only,
            # A device may have an id that is reserved in the framing of `listen`.
            quirks=[RESERVED_UNIT_ID],
            lazy=True,
        )

    def _route_to(self, unit_id: int) -> GatewayRoute:
        """A unit that the site polls gets the site's options for it, since it may not answer without them."""
        devices = [each for each in self._devices if each.unit == unit_id]
        if not devices:
            has_timeout = "timeout" in self._settings.options
            return GatewayRoute(self._master.unit(unit_id, retries=0), answers_early=not has_timeout)
        # Several devices may describe parts of one unit. The last one with the longest timeout is used.
        slowest = max(reversed(devices), key=lambda device: device.unit_options["timeout"])
        options = _most_tolerant_options(devices) | {"priority": 0}

        def handle(**changes: Any) -> Unit:
            unit = self.unit(slowest, **options | changes)
            # An instrument's unit has the register widths of its profile.
            return Instrument(unit, slowest.profile).unit if slowest.profile else unit

        return GatewayRoute(
            handle(), without_retries=handle(retries=0), answers_early=not slowest.has_timeout
        )

    async def watch_link(self) -> NoReturn:
        """Logs the outages of a line that has only a gateway, and no device whose polling would show them."""
        while True:
            await self._link_changed.wait()
            await asyncio.sleep(_TIME_TO_REOPEN)
            self._link_changed.clear()
            if self._master.connected:
                self._outage.end()
            else:
                self._outage.begin(self._why_down)

    def device_answered(self) -> None:
        self._outage.end()

    def device_failed(self, error: Exception) -> None:
        """An attempt to reach a device has failed. A line with only one device leaves the logging to that."""
        if not isinstance(error, LinkError):
            # The request was sent, so the line itself works.
            self._outage.end()
        elif len(self._devices) > 1 and not self._master.connected:
            names = ", ".join(each.name for each in self._devices)
            self._outage.begin(f"{error.args[0]} (devices: {names})")

    def _note_event(self, event: LinkEvent) -> None:
        if event.unit is not None:
            return
        if event.cause:
            self._why_down = event.cause
        self._link_changed.set()


def _most_tolerant_options(devices: Sequence[DeviceSettings]) -> dict[str, Any]:
    """The options for `Master.unit` that allow for all that any of these devices needs."""
    options = [device.unit_options for device in devices]
    return {
        "retries": max(each["retries"] for each in options),
        "retry_busy": any(each.get("retry_busy") for each in options),
        "delay": max(each.get("delay", 0) for each in options),
        "quirks": {quirk for each in options for quirk in each.get("quirks", ())},
    }
