"""The ways in which a program can watch its links: counters, the `on_frame` hook and the frame log."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from ..arguments import check_plain_callable
from ..framing.frame import NO_UNIT as NO_UNIT
from ..framing.frame import Fault, Frame
from ..log import frame_logger, logger


@dataclass(slots=True, kw_only=True)
class Counters:
    """A snapshot of what happened on a link, or with one unit. Times are in seconds.

    Attributes:
        frames_sent, frames_received: Good frames.
        crc_errors: Damaged frames: those that have a bad checksum, are unfinished or are too long.
        gap_violations: Frames that came too soon after another, or had a gap inside.
        skipped_bytes: All the bytes that were thrown away.
        echoes: Sent frames that the adapter read back.
        stray_frames: Good frames that answered no request.
        timeouts, retries: Attempts that got no reply, and attempts that were repeated.
        late_replies: In a master, replies that came too late. In a slave, replies that were not sent
            because the master had moved on.
        exceptions: Exception replies.
        link_losses: How often the link was lost.
        replies: The replies that a master has accepted.
        shared_reads: The requests that `max_age` has saved: reads that were answered by another's.
        latency_total, latency_max: The sum of their latencies, and the longest.
        busy_time: In a master, how long the link was occupied: from sending each request until its reply or
            its timeout. Its growth in one second is the link's load. Comparing two snapshots ignores it.
    """

    frames_sent: int = 0
    frames_received: int = 0
    crc_errors: int = 0
    gap_violations: int = 0
    skipped_bytes: int = 0
    echoes: int = 0
    stray_frames: int = 0
    timeouts: int = 0
    late_replies: int = 0
    retries: int = 0
    exceptions: int = 0
    link_losses: int = 0
    replies: int = 0
    shared_reads: int = 0
    latency_total: float = 0.0
    latency_max: float = 0.0
    busy_time: float = field(default=0.0, compare=False)

    @property
    def latency_mean(self) -> float:
        """The mean time from the end of a request to the start of its reply."""
        return self.latency_total / self.replies if self.replies else 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class FrameEvent:
    """A frame that was sent or heard, or bytes that were heard and thrown away.

    Attributes:
        time: When the first byte was written or read, on the monotonic clock.
        direction: "tx" or "rx".
        data: The bytes on the wire.
        unit, pdu: What they carry, as far as can be made out.
        gap: The silence before a frame heard on a serial line, in seconds.
        fault: Why the bytes were thrown away, or None for a good frame.
        peer: The other end's address, or the port's name.
    """

    time: float
    direction: Literal["tx", "rx"]
    data: bytes
    unit: int | None
    pdu: bytes
    gap: float | None
    fault: str | None
    peer: Any


FrameHook = Callable[[FrameEvent], object]


class Observer:
    """Keeps the counters and the hook of one master or slave. All of its links share it."""

    def __init__(self, hook: FrameHook | None) -> None:
        check_plain_callable("on_frame", hook)
        self.hook = hook
        # The counters by unit id. What belongs to no unit is counted under NO_UNIT.
        self.units: defaultdict[int, Counters] = defaultdict(Counters)

    def of_unit(self, unit: int) -> Counters:
        """Returns a copy of one unit's counters."""
        return replace(self.units.get(unit) or Counters())

    def total(self) -> Counters:
        """Returns the counters of all units together."""
        total = Counters()
        for name in (each.name for each in fields(Counters)):
            values = [getattr(each, name) for each in (total, *self.units.values())]
            setattr(total, name, max(values) if name == "latency_max" else sum(values))
        return total

    def count_damage(self, frame: Frame) -> None:
        counters = self.units[frame.unit]
        counters.skipped_bytes += len(frame.raw)
        if frame.fault is not Fault.STRAY:
            counters.crc_errors += 1
        if frame.gap_violation:
            counters.gap_violations += 1

    def show(self, direction: Literal["tx", "rx"], frame: Frame, peer: Any, fault: str | None = None) -> None:
        """Logs a frame, and passes it to the hook. `fault` says why a good frame was thrown away."""
        if frame.fault:
            fault = frame.fault.value
        frame_logger.debug("%s %s %s%s", peer, direction, frame.raw.hex(" "), f" ({fault})" if fault else "")
        if not self.hook:
            return
        event = FrameEvent(
            time=frame.time,
            direction=direction,
            data=frame.raw,
            unit=None if frame.unit == NO_UNIT else frame.unit,
            pdu=frame.pdu,
            gap=frame.gap,
            fault=fault,
            peer=peer,
        )
        try:
            self.hook(event)
        except Exception:
            logger.exception("the on_frame hook failed")
