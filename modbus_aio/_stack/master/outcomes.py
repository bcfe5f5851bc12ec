"""What follows from the end of each attempt: retries, counters, the log, and events for `Master.watch`."""

from collections.abc import Iterable
from math import inf

from ..errors import NOT_EXECUTED, DeviceBusy, ExceptionResponse, GatewayTargetSilent, ModbusError
from ..framing.frame import Frame
from ..link.endpoint import Endpoint
from ..link.observer import Observer
from ..link.timer import Clock
from ..link.unit_ids import BROADCAST
from ..log import logger
from . import messages
from .queue import FairQueue
from .silent_units import SilentUnits
from .target import Target
from .transaction import Transaction, UnansweredAttempt

# The pause in seconds before the first retry after exception 06. It doubles with each further one.
_FIRST_BUSY_PAUSE = 0.1
_MOST_DOUBLINGS = 16


class Outcomes:
    """Is told by the reply matcher how each attempt has ended, and retries or fails the call."""

    def __init__(
        self,
        endpoint: Endpoint,
        observer: Observer,
        queue: FairQueue,
        silent_units: SilentUnits,
        clock: Clock,
    ) -> None:
        self._endpoint = endpoint
        self._counters = observer.units
        self._queue = queue
        self._silent_units = silent_units
        self._misses = silent_units.misses
        self._clock = clock
        # How many attempts have been answered by their units, and when the last was.
        self.answers = 0
        self.last_answer_at = -inf
        # When any other undamaged frame last came.
        self.last_other_frame_at = -inf
        # While requests are in flight, the time up to which `busy_time` has been counted.
        self.busy_counted_until = 0.0
        # How the open serial port's real settings differ from those in the URL. That explains any timeout.
        self.port_mismatch = ""
        self._has_warned_of_second_master = False
        self._units_warned_of_resync_shape: set[int] = set()

    @property
    def last_frame_at(self) -> float:
        """When any undamaged frame last came."""
        return max(self.last_answer_at, self.last_other_frame_at)

    def attempt_ended(self, transaction: Transaction, now: float) -> None:
        """Counts the time that an attempt took. Time that pipelined attempts share is busy only once."""
        transaction.wire_time += now - transaction.sent_at
        self._counters[transaction.target.unit].busy_time += now - self.busy_counted_until
        self.busy_counted_until = now

    def sent_without_reply(
        self, transaction: Transaction, sent_until: float, turnaround_ends_at: float
    ) -> None:
        """Counts the time of a request that gets no reply, such as a broadcast."""
        transaction.wire_time += sent_until - transaction.sent_at
        self._counters[transaction.target.unit].busy_time += turnaround_ends_at - transaction.sent_at

    # Replies

    def unit_replied(self, unit: int, frame: Frame) -> None:
        """The unit has replied during an attempt, though perhaps to an earlier one."""
        self.answers += 1
        self.last_answer_at = frame.time
        if unit in self._misses:
            self._silent_units.unit_replied(unit)

    def answered(self, transaction: Transaction, frame: Frame, now: float) -> None:
        """The unit has answered the attempt, with a value or an exception.

        This runs for every reply, so it does the work of `attempt_ended` and `unit_replied` itself.
        """
        unit = transaction.target.unit
        counters = self._counters[unit]
        transaction.wire_time += now - transaction.sent_at
        counters.busy_time += now - self.busy_counted_until
        self.busy_counted_until = now
        self.answers += 1
        self.last_answer_at = frame.time
        if unit in self._misses:
            self._silent_units.unit_replied(unit)
        if transaction.is_resync:
            return
        counters.replies += 1
        latency = frame.time - transaction.sent_until
        if latency > 0:
            counters.latency_total += latency
            if latency > counters.latency_max:
                counters.latency_max = latency

    def refused(self, transaction: Transaction, refusal: ExceptionResponse, frame: Frame) -> None:
        """The unit or a gateway has answered with an exception."""
        target = transaction.target
        self._counters[target.unit].exceptions += 1
        if refusal.code not in NOT_EXECUTED:
            transaction.maybe_executed = True
        transaction.request.explain(refusal)
        if isinstance(refusal, GatewayTargetSilent):
            self._silent_units.unit_missed(target, refusal, self._clock())
        if isinstance(refusal, DeviceBusy) and target.retry_busy and not transaction.request.modifies:
            pause = _FIRST_BUSY_PAUSE * 2 ** min(transaction.failures, _MOST_DOUBLINGS)
            transaction.not_before = self._clock() + min(pause, target.timeout)
            if self.retry_or_fail(transaction, refusal, frame.raw):
                self._counters[target.unit].retries += 1
        else:
            transaction.fail(refusal, frame.raw)

    def ambiguous_reply(self, transaction: Transaction, frame: Frame, *, uses_resync: bool) -> None:
        """A reply has come that may belong to an earlier call. A read is sent again, and spends no retry."""
        target = transaction.target
        is_sent_at_most_once = uses_resync and target.retries == 0
        if transaction.request.modifies or is_sent_at_most_once:
            error = messages.ambiguous_reply_error(transaction, frame, uses_resync=uses_resync)
            self.attempt_failed(transaction, error, frame.raw)
        elif not transaction.future.done():
            logger.info("%s: unit %d: a reply is ambiguous; asking again", self._endpoint, target.unit)
            transaction.maybe_executed = True
            transaction.prepare_next_attempt()
            self._queue.add(transaction, first=True)

    # Failures

    def timed_out(self, transaction: Transaction) -> None:
        error = self._count_timeout(transaction)
        if not self.attempt_failed(transaction, error, messages.received_bytes(transaction)):
            self._turn_away_clients_if_silent(transaction.target.unit)

    def attempt_failed(self, transaction: Transaction, error: ModbusError, received: bytes) -> bool:
        """An attempt that may have been carried out has failed. Returns whether there will be another."""
        transaction.maybe_executed = True
        if not self.retry_or_fail(transaction, error, received):
            return False
        self._counters[transaction.target.unit].retries += 1
        logger.info("%s: unit %d: %s; trying again", self._endpoint, transaction.target.unit, error)
        return True

    def retry_or_fail(self, transaction: Transaction, error: ModbusError, received: bytes = b"") -> bool:
        """Spends one of the call's retries, or fails it. Returns whether the call goes on."""
        transaction.failures += 1
        if not self._may_retry(transaction):
            self._queue.fail(transaction, error, received)
            return False
        if transaction not in self._queue.waiting:
            transaction.prepare_next_attempt()
            self._queue.add(transaction)
        return True

    def _may_retry(self, transaction: Transaction) -> bool:
        target = transaction.target
        if transaction.future.done() or transaction.failures > target.retries:
            return False
        if transaction.is_overdue(self._clock()):
            return False
        could_write_twice = transaction.request.modifies and transaction.maybe_executed
        return target.retry_writes or not could_write_twice

    def _count_timeout(self, transaction: Transaction) -> ModbusError:
        """Returns the error that describes the timeout."""
        self._counters[transaction.target.unit].timeouts += 1
        has_spoken = self.last_frame_at > -inf
        error = messages.timeout_error(transaction, self._endpoint, has_spoken, self.port_mismatch)
        self._silent_units.unit_missed(transaction.target, error, self._clock())
        return error

    def _turn_away_clients_if_silent(self, unit: int) -> None:
        """Fails the queued requests of a gateway's clients, which would give up long before their turns."""
        if not self._silent_units.is_silent(unit):
            return
        for other in list(self._queue.waiting):
            if other.target.unit == unit and other.client is not None:
                self._queue.fail(other, messages.timeout("not sent: the unit is silent", self.port_mismatch))

    # Resync requests. A call that waits for one has not been sent itself, so `maybe_executed` stays as it is.

    def resync_timed_out(self, resync: Transaction, call: Transaction) -> None:
        error = messages.resync_error(self._count_timeout(resync))
        if not self.retry_or_fail(call, error, messages.received_bytes(resync)):
            self._turn_away_clients_if_silent(call.target.unit)

    def resync_refused_by_gateway(self, call: Transaction, refusal: ExceptionResponse, frame: Frame) -> None:
        self._counters[call.target.unit].exceptions += 1
        if isinstance(refusal, GatewayTargetSilent):
            self._silent_units.unit_missed(call.target, refusal, self._clock())
        self._queue.fail(call, refusal, frame.raw)

    def resync_ignored(self, target: Target) -> None:
        logger.warning("%s: %s", self._endpoint, messages.describe_ignored_resync(target))

    def resync_has_same_shape(self, target: Target) -> None:
        if target.unit not in self._units_warned_of_resync_shape:
            self._units_warned_of_resync_shape.add(target.unit)
            logger.warning("%s: %s", self._endpoint, messages.describe_useless_resync(target))

    # Frames that no call gets

    def frame_heard(self, frame: Frame) -> None:
        self.last_other_frame_at = frame.time

    def late_reply(self, attempt: UnansweredAttempt, frame: Frame, in_flight: Iterable[Transaction]) -> None:
        self._counters[attempt.target.unit].late_replies += 1
        self._silent_units.have_replied_late.add(attempt.target.unit)
        self.frame_heard(frame)
        description = messages.describe_late(attempt, frame)
        logger.warning("%s: dropped %s", self._endpoint, description)
        for transaction in in_flight:
            transaction.note(description, frame)

    def stray_frame(self, frame: Frame, in_flight: Iterable[Transaction], *, has_foreign_id: bool) -> None:
        """The frame answers nothing that this master has asked."""
        self._counters[frame.unit].stray_frames += 1
        self.frame_heard(frame)
        for transaction in in_flight:
            description = (
                messages.FOREIGN_ID if has_foreign_id else messages.describe_stray(frame, transaction)
            )
            transaction.note(description, frame)

    def warn_of_second_master(self, frame: Frame) -> None:
        if frame.unit != BROADCAST and not self._has_warned_of_second_master:
            self._has_warned_of_second_master = True
            logger.warning("%s: %s", self._endpoint, messages.describe_surplus(frame))

    def swapped_crc_accepted(self, frame: Frame) -> None:
        """The link has counted the frame as damaged, but a quirk makes it a good one."""
        counters = self._counters[frame.unit]
        counters.crc_errors -= 1
        counters.skipped_bytes -= len(frame.raw)
        counters.frames_received += 1
