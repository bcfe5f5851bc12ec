"""Asks whether a unit is there, and who it is."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from ..._stack.errors import (
    DeviceBusy,
    ExceptionResponse,
    GatewayPathUnavailable,
    GatewayTargetSilent,
    InvalidResponse,
    LinkError,
    ModbusError,
    ResponseTimeout,
)
from ..._stack.link.observer import FrameEvent, FrameHook
from ..._stack.link.urls import parse_endpoint
from ..._stack.master.master import Master
from ..._stack.master.unit import Unit
from ..._stack.pdu.function import EXCEPTION_FLAG, Table

# A place that a scan reads: a table, and a wire address in it.
Probe = tuple[Table, int]

# The exceptions by which a gateway says that no unit has answered it.
_GATEWAY_ERRORS = (GatewayPathUnavailable, GatewayTargetSilent)
_GATEWAY_ERROR_CODES = {error.code for error in _GATEWAY_ERRORS}
_NO_ANSWER = (ResponseTimeout, *_GATEWAY_ERRORS)
# A unit that is known to be there gets a long timeout. That is this many times the usual one, but is not
# raised beyond this many seconds.
_LONG_TIMEOUT_FACTOR = 10
_MAX_LONG_TIMEOUT = 3.0
# The usual timeout grows behind a slow gateway, up to this many seconds.
_MAX_TIMEOUT = 60.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Found:
    """A unit that answered a scan.

    Attributes:
        unit: Its unit id.
        url: The endpoint, with the baud rate and parity at which it answered.
        latency: Seconds from the end of the request to the start of the reply, if the reply was good.
        identification: Function 43/14's objects by id. Empty if the device has none.
        server_id: Function 17's reply, which is asked for only if there is no identification.
        problem: What was wrong with its answer, if anything.
    """

    unit: int
    url: str
    latency: float | None = None
    identification: dict[int, bytes] = field(default_factory=dict)
    server_id: bytes | None = None
    problem: str | None = None


class Prober:
    """Probes units through one master.

    A slow unit answers while the next is being asked, when the master no longer waits for it. So the prober
    also watches the frames, and asks such a unit again with a long timeout.
    """

    def __init__(self, url: str, probes: Sequence[Probe], timeout: float, on_frame: FrameHook | None) -> None:
        self._url = url
        self._probes = probes
        self._timeout = timeout
        self._on_frame = on_frame
        self._may_be_gateway = parse_endpoint(url).framing == "mbap"
        # The master's count of late replies when the timeout was last raised.
        self._late_replies = 0
        # The units that did not answer in time, and those that sent a good frame. A slow one is in both.
        self._unanswered: set[int] = set()
        self._heard: set[int] = set()

    @property
    def _long_timeout(self) -> float:
        return max(self._timeout, min(_LONG_TIMEOUT_FACTOR * self._timeout, _MAX_LONG_TIMEOUT))

    def frame_seen(self, event: FrameEvent) -> None:
        """The master's `on_frame`. It notes which units have been heard, and calls the user's hook."""
        if event.unit is not None and _comes_from_a_unit(event):
            self._heard.add(event.unit)
        if self._on_frame:
            self._on_frame(event)

    async def ask(self, master: Master, unit: int) -> list[Found]:
        """Returns this unit if it answers, and any earlier one that has turned out to be slow."""
        if self._may_be_gateway:
            self._raise_timeout_if_replies_are_late(master)
        found = await self._probe(master, unit, self._timeout)
        if not found:
            self._unanswered.add(unit)
        slow_units = await self._ask_slow_units(master)
        return [found, *slow_units] if found else slow_units

    async def wait_for_slow_units(self, master: Master) -> list[Found]:
        """Gives the last units that were asked the time to answer late, and returns those that do."""
        if master.counters.timeouts:
            await asyncio.sleep(self._long_timeout - self._timeout)
        return await self._ask_slow_units(master)

    def _raise_timeout_if_replies_are_late(self, master: Master) -> None:
        """A gateway replies late if its own timeout is longer than ours. Our probes then pile up in it."""
        late_replies = master.counters.late_replies
        if late_replies > self._late_replies:
            self._late_replies = late_replies
            self._timeout = min(2 * self._timeout, _MAX_TIMEOUT)

    async def _ask_slow_units(self, master: Master) -> list[Found]:
        found = []
        while slow_units := self._unanswered & self._heard:
            unit = min(slow_units)
            self._unanswered.remove(unit)
            # The unit may still be working through our earlier probes.
            await asyncio.sleep(self._long_timeout)
            erratic = Found(unit=unit, url=self._url, problem="it was heard once, but did not answer again")
            found.append(await self._probe(master, unit, self._long_timeout) or erratic)
        return found

    async def _probe(self, master: Master, unit_id: int, timeout: float) -> Found | None:
        """Returns None if the unit is silent. A bad answer may be chance, so the unit gets a second try."""
        found = await self._probe_once(master, unit_id, timeout)
        if found and found.problem:
            return await self._probe_once(master, unit_id, timeout)
        return found

    async def _probe_once(self, master: Master, unit_id: int, timeout: float) -> Found | None:
        """Reads one place after another, until the unit answers."""
        # There is no guard time, because any reply shows that the unit is there, whichever probe it answers.
        unit = master.unit(unit_id, timeout=timeout, retries=0, guard=0)
        problem = None
        for table, address in self._probes:
            try:
                await getattr(unit, f"read_{table}")(address, 1)
            except _NO_ANSWER:
                continue
            except LinkError as error:
                # Some devices close the connection on a unit id that is not theirs.
                if error.maybe_executed:
                    continue
                raise
            except (InvalidResponse, DeviceBusy) as error:
                problem = error._cause()
                continue
            except ExceptionResponse:
                # A refusal shows that the unit is there, as well as a value does.
                pass
            return await self._identify(master.unit(unit_id, timeout=self._long_timeout, retries=0, guard=0))
        return Found(unit=unit_id, url=self._url, problem=problem) if problem else None

    async def _identify(self, unit: Unit) -> Found:
        """Asks a unit who it is, by function 43/14 or else by function 17. It need not support either."""
        latency = unit.counters.latency_max
        identification: dict[int, bytes] = {}
        server_id = None
        with suppress(ModbusError):
            identification = await unit.read_device_identification("basic")
            identification |= await unit.read_device_identification("regular")
        if not identification:
            with suppress(ModbusError):
                server_id = await unit.report_server_id()
        return Found(
            unit=unit.id, url=self._url, latency=latency, identification=identification, server_id=server_id
        )


def _comes_from_a_unit(event: FrameEvent) -> bool:
    """Whether it is a good reply, other than a gateway's report that the unit is absent."""
    if event.direction != "rx" or event.fault:
        return False
    is_exception = event.pdu[0] & EXCEPTION_FLAG
    return not (is_exception and event.pdu[-1] in _GATEWAY_ERROR_CODES)
