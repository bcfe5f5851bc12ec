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

Probe = tuple[Table, int]

_NOBODY = (GatewayPathUnavailable, GatewayTargetSilent)
_NO_ANSWER = (ResponseTimeout, *_NOBODY)
# A unit that is known to be there gets this many timeouts to answer in.
_PATIENCE = 10
_LONGEST_PATIENCE = 3.0
_LONGEST_TIMEOUT = 60.0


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
    """For one master. It watches the frames, since a slow unit answers while the next is being asked."""

    def __init__(self, url: str, probes: Sequence[Probe], timeout: float, on_frame: FrameHook | None) -> None:
        self._url, self._probes, self._on_frame = url, probes, on_frame
        self._timeout = timeout
        self._may_be_gateway = parse_endpoint(url).framing == "mbap"
        self._late_replies = 0
        self._unanswered: set[int] = set()
        self._heard: set[int] = set()

    @property
    def _patience(self) -> float:
        return max(self._timeout, min(_PATIENCE * self._timeout, _LONGEST_PATIENCE))

    def frame_seen(self, event: FrameEvent) -> None:
        if event.direction == "rx" and not event.fault and event.unit is not None:
            absent = event.pdu[0] & EXCEPTION_FLAG and event.pdu[-1] in [each.code for each in _NOBODY]
            if not absent:
                self._heard.add(event.unit)
        if self._on_frame:
            self._on_frame(event)

    async def ask(self, master: Master, unit: int) -> list[Found]:
        """The unit if it answers, and any earlier one that has turned out to be slow."""
        if self._may_be_gateway and (late := master.counters.late_replies) > self._late_replies:
            # Its own timeout is longer than ours, so our probes are piling up in it.
            self._late_replies, self._timeout = late, min(2 * self._timeout, _LONGEST_TIMEOUT)
        found = await self._probe(master, unit, self._timeout)
        if not found:
            self._unanswered.add(unit)
        return [*filter(None, [found]), *await self._ask_the_slow(master)]

    async def wait_for_stragglers(self, master: Master) -> list[Found]:
        if master.counters.timeouts:
            await asyncio.sleep(self._patience - self._timeout)
        return await self._ask_the_slow(master)

    async def _ask_the_slow(self, master: Master) -> list[Found]:
        found = []
        while slow := self._unanswered & self._heard:
            self._unanswered.remove(unit := min(slow))
            # It may still be working through our earlier probes.
            await asyncio.sleep(self._patience)
            erratic = Found(unit=unit, url=self._url, problem="it was heard once, but did not answer again")
            found.append(await self._probe(master, unit, self._patience) or erratic)
        return found

    async def _probe(self, master: Master, number: int, timeout: float, again: bool = True) -> Found | None:
        # No guard time: any reply shows that the unit is there, whichever probe it is to.
        unit, problem = master.unit(number, timeout=timeout, retries=0, guard=0), None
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
                pass
            return await self._identify(master.unit(number, timeout=self._patience, retries=0, guard=0))
        if problem and again:
            return await self._probe(master, number, timeout, again=False)
        return Found(unit=number, url=self._url, problem=problem) if problem else None

    async def _identify(self, unit: Unit) -> Found:
        latency, identification, server_id = unit.counters.latency_max, {}, None
        with suppress(ModbusError):
            identification = await unit.read_device_identification("basic")
            identification |= await unit.read_device_identification("regular")
        if not identification:
            with suppress(ModbusError):
                server_id = await unit.report_server_id()
        return Found(
            unit=unit.id, url=self._url, latency=latency, identification=identification, server_id=server_id
        )
