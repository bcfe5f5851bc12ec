"""Each request's fate: a value, an error, or another turn."""

from collections import defaultdict
from math import inf

from ..._errors import (
    NOT_EXECUTED,
    Acknowledge,
    DeviceBusy,
    ExceptionResponse,
    GatewayPathUnavailable,
    GatewayTargetSilent,
    InvalidResponse,
    ModbusError,
)
from ..._framing.frame import Fault, Frame
from ..._link.endpoint import Endpoint
from ..._link.observer import Observer
from ..._link.timer import Clock
from ..._log import logger
from ..._pdu.function import EXCEPTION_FLAG
from ..._pdu.request import WrongConfirmation
from ..._quirks import LOOSE_CONFIRMATION
from .. import messages
from ..backoff import Backoff
from ..events import Watchers
from ..queue import FairQueue
from ..transaction import Debt, Transaction
from .ids import TransactionIds
from .unit_account import Account, Path, Verdict

_FIRST_BUSY_PAUSE = 0.1


def _is_from_unit(pdu: bytes, waiting: Transaction) -> bool:
    is_refusal = pdu[0] & EXCEPTION_FLAG
    by_gateway = is_refusal and pdu[-1] in (GatewayPathUnavailable.code, GatewayTargetSilent.code)
    return not by_gateway and waiting.fits(pdu, loosely=True)


class Fates:
    """The requests in flight, and the units' accounts. Every attempt ends here, in one of the ways below."""

    def __init__(
        self,
        endpoint: Endpoint,
        observer: Observer,
        watchers: Watchers,
        queue: FairQueue,
        clock: Clock,
        capacity: int,
    ) -> None:
        self._endpoint, self._counters, self._queue, self._clock = endpoint, observer.units, queue, clock
        self._watchers = watchers
        self._mbap = endpoint.framing == "mbap"
        self.capacity = capacity
        self.backoff = Backoff()
        self._path = path = Path(has_ids=self._mbap)
        self._accounts: defaultdict[int, Account] = defaultdict(lambda: Account(path))
        self._ids = TransactionIds()
        # By transaction id. Where replies are matched by turn, the mask makes every id 0.
        self.in_flight: dict[int, Transaction] = {}
        self._id_mask = 0xFFFF if self._mbap else 0
        self._ids_decide = capacity > 1
        self._sends_ids = self._mbap
        # The frame that is held for the one request in flight.
        self.held: tuple[Verdict, Frame] | None = None
        # When the last frame that was weighed had ended.
        self._weighed_at = -inf
        # The units whose requests may have to wait: in doubt, silent, or on a link that repeats replies.
        self.troubled: set[int] = set()
        # How many attempts their unit has answered, when the last, and when any other good frame came.
        self.answers = 0
        self.last_answer = self.last_heard = -inf
        # Why only a new connection can put the link in order, if that is so.
        self.spoilt = ""
        # The open link's, for the messages.
        self.mismatch = ""

    @property
    def expects_frames(self) -> bool:
        """Whether bytes that have been heard may be part of a reply that we must not lose track of."""
        return bool(self.in_flight or self._ids.owed)

    def link_lost(self) -> None:
        """Debts stay, since a converter may hand an old reply to a new connection."""
        self._ids.owed.clear()
        self.spoilt = ""

    def all_units_miss(self, latest: int, misses: int) -> bool:
        """Whether each unit that has ever answered has timed out since.

        If none has, whether the `latest` has so many `misses` in a row, which a search for units never gives.
        """
        known = [unit for unit, counters in self._counters.items() if counters.replies]
        if not known:
            return self._accounts[latest].misses >= misses
        return all(self._accounts[unit].misses for unit in known)

    def is_silent(self, unit: int) -> bool:
        return unit in self.troubled and self._accounts[unit].is_silent

    def ready_at(self, transaction: Transaction) -> float:
        """When the request may be sent."""
        unit = transaction.target.unit
        if unit not in self.troubled:
            return transaction.not_before
        return max(transaction.not_before, self._accounts[unit].ready_at(transaction))

    def enter(self, transaction: Transaction, now: float) -> None:
        """The request is being sent, and gets its id."""
        transaction.id = number = self._ids.issue(self.in_flight, now) if self._sends_ids else 0
        transaction.sent_at = now
        self.in_flight[number & self._id_mask] = transaction
        if not self._ids_decide and transaction.request.modifies:
            self._accounts[transaction.target.unit].history.record_write(transaction)

    def enter_unanswered(self, transaction: Transaction) -> None:
        """A request that gets no reply, such as a broadcast, is being sent."""
        for account in self._accounts.values():
            account.history.record_write(transaction)

    def expire(self, waiting: Transaction, unfinished: bytes) -> bool:
        """The request's deadline has passed. Returns whether that is a timeout."""
        if self.held:
            self._release(waiting, *self.held)
            return False
        if unfinished:
            waiting.note(messages.NOISE, Frame(unfinished, self._clock(), fault=Fault.TRUNCATED))
        unit = waiting.target.unit
        self._counters[unit].timeouts += 1
        has_spoken = max(self.last_answer, self.last_heard) > -inf
        error = messages.timeout_error(waiting, self._endpoint, has_spoken, self.mismatch)
        self._miss(waiting, error)
        self._write_off(waiting, heard=False)
        if not self._give_up(waiting, error, messages.received_bytes(waiting)) and self.is_silent(unit):
            # A gateway's clients would give up long before each had its own turn at a silent unit.
            for other in list(self._queue.waiting):
                if other.target.unit == unit and other.client is not None:
                    self._queue.fail(other, messages.timeout("not sent: the unit is silent", self.mismatch))
        return True

    def stop_holding(self) -> None:
        """The link has gone, so no better frame can follow one that is held."""
        if self.held:
            (waiting,) = self.in_flight.values()
            self._release(waiting, *self.held)

    def lose(self, waiting: Transaction, error: ModbusError, unfinished: bytes, *, free: bool) -> None:
        """The link has gone from under the request. If that is `free`, a read spends no retry on it."""
        self._write_off(waiting, heard=False)
        waiting.failures -= free and not waiting.request.modifies
        self._give_up(waiting, error, unfinished)

    def retry_or_fail(self, transaction: Transaction, error: ModbusError, received: bytes = b"") -> bool:
        """Returns whether the request is tried again. A retry goes to the back of its lane."""
        target = transaction.target
        transaction.failures += 1
        harmless = target.retry_writes or not (transaction.request.modifies and transaction.maybe_executed)
        if transaction.future.done() or transaction.failures > target.retries or not harmless:
            self._queue.fail(transaction, error, received)
            return False
        if transaction not in self._queue.waiting:
            self._queue.add(transaction.anew())
        return True

    def _hold(self, waiting: Transaction, verdict: Verdict, frame: Frame, until: float) -> None:
        self.held = verdict, frame
        waiting.deadline, waiting.noticed = until, inf

    def _distrust_held(self) -> None:
        if self.held and self.held[0] is Verdict.FAMILIAR:
            self.held = Verdict.SUSPECT, self.held[1]

    def _release(self, waiting: Transaction, verdict: Verdict, frame: Frame) -> None:
        """No better frame is waited for."""
        self.held = None
        if verdict is Verdict.ANSWER or verdict is Verdict.FAMILIAR or verdict is Verdict.MISFIT:
            self._answer(waiting, frame)
        elif verdict is Verdict.DAMAGED:
            if len(frame.pdu) == len(waiting.pdu):
                # It may be an echo that nobody announced.
                self._write_off(waiting, heard=True)
            else:
                self._end_spoilt(waiting)
            self._give_up(waiting, messages.damaged_reply_error(frame, self._endpoint), frame.raw)
        else:
            if verdict is Verdict.AMBIGUOUS or verdict is Verdict.AMBIGUOUS_REPEAT:
                self._accounts[waiting.target.unit].pay(frame, self._weighed_at, prompt=True)
            self._ask_again(waiting, frame)

    def _ask_again(self, waiting: Transaction, frame: Frame) -> None:
        self._write_off(waiting, heard=True, failed=False)
        self._accounts[waiting.target.unit].misses = 0
        self.answers, self.last_answer = self.answers + 1, frame.time
        if waiting.request.modifies:
            self._give_up(waiting, messages.doubt_error(frame), frame.raw)
        elif not waiting.future.done():
            logger.info("%s: unit %d: a reply is in doubt; asking again", self._endpoint, waiting.target.unit)
            waiting.maybe_executed = True
            self._queue.add(waiting.anew(), first=True)

    def _answer(self, waiting: Transaction, frame: Frame) -> None:
        if self._watchers.silent and _is_from_unit(frame.pdu, waiting):
            # Before the caller is woken, so that it finds the event delivered.
            self._watchers.unit_answering(waiting.target.unit)
        try:
            waiting.take_reply(frame.pdu)
        except ExceptionResponse as error:
            self._refused(waiting, frame, error.with_traceback(None))
            return
        except InvalidResponse as error:
            is_loose = LOOSE_CONFIRMATION in waiting.target.quirks
            if not (is_loose and isinstance(error.__cause__, WrongConfirmation)):
                self._mismatch(waiting, frame, error)
                return
            waiting.succeed(None)
        except Exception as error:
            # A fault in a vendor function's decoder is its caller's to see.
            if not waiting.future.done():
                waiting.future.set_exception(error)
        self._settle(waiting, frame)

    def _refused(self, waiting: Transaction, frame: Frame, error: ExceptionResponse) -> None:
        target = waiting.target
        self._counters[target.unit].exceptions += 1
        waiting.maybe_executed |= error.code not in NOT_EXECUTED
        waiting.request.explain(error)
        if isinstance(error, GatewayTargetSilent):
            # The gateway has given up, but its unit may yet answer, and be taken for the next request.
            del self.in_flight[waiting.id & self._id_mask]
            self.last_heard = frame.time
            self._miss(waiting, error)
            self._owe(waiting.as_debt(given_up_at=frame.time), heard=False)
        else:
            self._settle(waiting, frame)
        if isinstance(error, Acknowledge):
            # Some devices follow "still working" with the reply itself.
            self._owe(waiting.as_debt(), heard=True)
        if isinstance(error, DeviceBusy) and target.retry_busy and not waiting.request.modifies:
            pause = min(_FIRST_BUSY_PAUSE * 2 ** min(waiting.failures, 16), target.timeout)
            waiting.not_before = self._clock() + pause
            self._counters[target.unit].retries += self.retry_or_fail(waiting, error, frame.raw)
        else:
            waiting.fail(error, frame.raw)

    def _mismatch(self, waiting: Transaction, frame: Frame, error: InvalidResponse) -> None:
        bent = self._mbap and waiting.reply_size(frame.pdu) not in (None, len(frame.pdu))
        if self._ids_decide or bent:
            self._end_spoilt(waiting)
        else:
            # It may be a stranger's reply, with this request's still to come.
            self._write_off(waiting, heard=True)
        self.last_heard = frame.time
        self._give_up(waiting, messages.bent_length_error(error) if bent else error, frame.raw)
        if bent:
            self.spoilt = "an MBAP length field did not match its reply"

    def _settle(self, waiting: Transaction, frame: Frame) -> None:
        """The unit has answered."""
        del self.in_flight[waiting.id & self._id_mask]
        unit, heard_at = waiting.target.unit, frame.time
        if not self._ids_decide:
            self._accounts[unit].accept(waiting, frame, self._weighed_at)
        if unit in self.troubled:
            account = self._accounts[unit]
            account.misses = 0
            if not (account.debts or self._path.repeats):
                self.troubled.remove(unit)
        self.answers += 1
        self.last_answer = heard_at
        counters = self._counters[unit]
        counters.replies += 1
        latency = heard_at - waiting.sent_until
        if latency > 0:
            counters.latency_total += latency
            if latency > counters.latency_max:
                counters.latency_max = latency

    def _end_spoilt(self, waiting: Transaction) -> None:
        """Ends an attempt whose reply has come and is of no use, unless that was an earlier attempt's."""
        if self._accounts[waiting.target.unit].debts:
            self._write_off(waiting, heard=True)
        else:
            del self.in_flight[waiting.id & self._id_mask]
            self.held = None

    def _write_off(self, waiting: Transaction, *, heard: bool, failed: bool = True) -> None:
        """Ends an attempt whose reply may still come."""
        del self.in_flight[waiting.id & self._id_mask]
        self.held, debt = None, waiting.as_debt()
        if self._id_mask:
            self._ids.owed[waiting.id] = debt
            if self._ids.exhausted:
                self.spoilt = "too many transaction ids are owed"
        self._owe(debt, heard=heard, failed=failed)

    def _owe(self, debt: Debt, *, heard: bool, failed: bool = True) -> None:
        if not self._ids_decide:
            now = self._clock() if failed else self._weighed_at
            self._accounts[debt.target.unit].owe(debt, now, heard=heard, failed=failed)
            self.troubled.add(debt.target.unit)

    def _miss(self, waiting: Transaction, error: ModbusError) -> None:
        account = self._accounts[waiting.target.unit]
        account.misses += 1
        self.troubled.add(waiting.target.unit)
        if account.is_silent:
            self.backoff.missed(waiting.target, account.misses, self._clock())
            self._watchers.unit_silent(waiting.target.unit, str(error))

    def _give_up(self, transaction: Transaction, error: ModbusError, received: bytes) -> bool:
        """After an attempt that may have been carried out. Returns whether there will be another."""
        transaction.maybe_executed = True
        if again := self.retry_or_fail(transaction, error, received):
            self._counters[transaction.target.unit].retries += 1
            logger.info("%s: unit %d: %s; trying again", self._endpoint, transaction.target.unit, error)
        return again
