"""Each request's fate: a value, an error, or another turn."""

from collections import defaultdict
from math import inf

from ..._errors import (
    NOT_EXECUTED,
    Acknowledge,
    DeviceBusy,
    ExceptionResponse,
    GatewayTargetSilent,
    InvalidResponse,
    ModbusError,
    ResponseTimeout,
)
from ..._framing.frame import Fault, Frame
from ..._link.endpoint import Endpoint
from ..._link.observer import Observer
from ..._link.timer import Clock
from ..._link.unit_ids import BROADCAST, DIRECT_UNITS
from ..._log import logger
from ..._pdu.catalogue import STANDARD_CODES
from ..._pdu.function import EXCEPTION_FLAG
from ..._pdu.request import WrongConfirmation, parse_reply
from ..._quirks import ANY_REPLY_UNIT, LOOSE_CONFIRMATION, SWAPPED_CRC
from .. import messages
from ..backoff import Backoff
from ..queue import FairQueue
from ..transaction import Asked, Debt, Transaction
from .account import Account, Verdict
from .ids import TransactionIds

_FIRST_BUSY_PAUSE = 0.1


class Ledger:
    """It is told what is sent and heard. Hearing may move the deadline of the request in flight."""

    def __init__(
        self, endpoint: Endpoint, observer: Observer, queue: FairQueue, clock: Clock, capacity: int
    ) -> None:
        self._endpoint, self._counters, self._queue, self._clock = endpoint, observer.units, queue, clock
        self._mbap = endpoint.framing == "mbap"
        self.capacity = capacity
        self.backoff = Backoff()
        self._accounts: defaultdict[int, Account] = defaultdict(self._new_account)
        self._ids = TransactionIds()
        # By transaction id. Where replies are matched by turn, the mask makes every id 0.
        self.in_flight: dict[int, Transaction] = {}
        self._id_mask = 0xFFFF if self._mbap else 0
        self._ids_decide = capacity > 1
        self._sends_ids = self._mbap
        # The frame that is held for the one request in flight.
        self.held: tuple[Verdict, Frame] | None = None
        # The units that may be in doubt or silent.
        self.troubled: set[int] = set()
        # How many attempts their unit has answered, when the last, and when any other good frame came.
        self.answers = 0
        self.last_answer = self.last_heard = -inf
        # Why only a new connection can put the link in order, if that is so.
        self.spoilt = ""
        self._link_repeats = self._warned_of_surplus = False

    @property
    def expects_frames(self) -> bool:
        """Whether bytes that have been heard may be part of a reply that we must not lose track of."""
        return bool(self.in_flight or self._ids.owed)

    @property
    def has_open_ids(self) -> bool:
        """Whether replies may still come that only their ids would tell apart."""
        return bool(self._id_mask) and self.expects_frames

    def go_by_turns(self, *, only_id_zero: bool) -> None:
        """Disregards the ids in replies from now on. No id may be open."""
        self._id_mask, self._ids_decide, self.capacity = 0, False, 1
        self._sends_ids &= not only_id_zero
        for account in self._accounts.values():
            account.history.has_ids = False

    def link_lost(self) -> None:
        """Debts stay, since a converter may hand an old reply to a new connection."""
        self._ids.owed.clear()
        self.spoilt = ""

    def all_units_miss(self, latest: int, misses: int) -> bool:
        """Whether each unit that has ever answered has timed out since. If none has, whether the `latest`
        has so many `misses` in a row, which a search through unit ids never gives."""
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

    def has_sent(self, transaction_id: int) -> bool:
        """Whether a reply with this id may still come."""
        return transaction_id in self._ids.owed or any(
            each.id == transaction_id for each in self.in_flight.values()
        )

    def awaited(self, unit: int, transaction_id: int = 0) -> list[Asked]:
        """The requests that a frame with these marks may answer, the one in flight first."""
        waiting = self.in_flight.get(transaction_id & self._id_mask)
        found: list[Asked] = [waiting] if waiting and self._may_come_from(unit, waiting) else []
        if debt := self._ids.owed.get(transaction_id):
            found.append(debt)
        if unit in self.troubled and (waiting or debt or not self._id_mask):
            found += self._accounts[unit].debts
        return found

    def enter(self, transaction: Transaction, now: float) -> None:
        """The request is being sent, and gets its id."""
        transaction.id = number = self._ids.issue(self.in_flight, now) if self._sends_ids else 0
        transaction.sent_at = now
        self.in_flight[number & self._id_mask] = transaction
        if not self._ids_decide and transaction.request.modifies:
            self._accounts[transaction.target.unit].history.expect_change(transaction)

    def enter_unanswered(self, transaction: Transaction) -> None:
        """A request that gets no reply, such as a broadcast, is being sent."""
        for account in self._accounts.values():
            account.history.expect_change(transaction)

    def hear(self, frame: Frame) -> None:
        waiting = self.in_flight.get(frame.transaction & self._id_mask)
        if not waiting or (frame.unit != waiting.target.unit and not self._is_from_alias(frame, waiting)):
            if not self._pay_late(frame):
                self._dismiss(frame)
        elif self._ids_decide:
            self._answer(waiting, frame)
        else:
            self._weigh(waiting, self._accounts[waiting.target.unit], frame)

    def hear_damage(self, frame: Frame, awaits_echo: bool) -> None:
        if frame.fault is Fault.STRAY:
            self.note(messages.NOISE, frame)
        elif self._mbap:
            self._hear_bad_header(frame)
        elif frame.fault is Fault.SWAPPED_CRC and any(
            SWAPPED_CRC in each.target.quirks for each in self.awaited(frame.unit)
        ):
            counters = self._counters[frame.unit]
            counters.crc_errors -= 1
            counters.skipped_bytes -= len(frame.raw)
            counters.frames_received += 1
            self.hear(frame)
        elif waiting := self.in_flight.get(0):
            self._hear_bad_checksum(waiting, frame, awaits_echo)

    def note(self, what: str, frame: Frame) -> None:
        """Keeps what was heard for the message of a timeout."""
        for transaction in self.in_flight.values():
            transaction.note(what, frame)

    def expire(self, waiting: Transaction, unfinished: bytes) -> bool:
        """The request's deadline has passed. Returns whether that is a timeout."""
        if self.held:
            self._release(waiting, *self.held)
            return False
        if unfinished:
            waiting.note(messages.NOISE, Frame(unfinished, self._clock(), fault=Fault.TRUNCATED))
        unit = waiting.target.unit
        self._counters[unit].timeouts += 1
        self._miss(waiting)
        self._write_off(waiting, heard=False)
        has_spoken = max(self.last_answer, self.last_heard) > -inf
        error = messages.timeout_error(waiting, self._endpoint, has_spoken)
        if not self._give_up(waiting, error, messages.received_bytes(waiting)) and self.is_silent(unit):
            # A gateway's clients would give up long before each had its own turn at a silent unit.
            for other in list(self._queue.waiting):
                if other.target.unit == unit and other.client is not None:
                    self._queue.fail(other, ResponseTimeout("not sent: the unit is silent"))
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

    # Whose frame is it?

    def _new_account(self) -> Account:
        account = Account()
        account.history.has_ids, account.history.repeats = bool(self._id_mask), self._link_repeats
        return account

    def _may_come_from(self, unit: int, waiting: Transaction) -> bool:
        target = waiting.target
        if unit == target.unit or ANY_REPLY_UNIT in target.quirks:
            return True
        return self._mbap and not DIRECT_UNITS.isdisjoint((unit, target.unit))

    def _is_from_alias(self, frame: Frame, waiting: Transaction) -> bool:
        """Whether the unit that was asked has answered under another id."""
        return (
            self._may_come_from(frame.unit, waiting)
            and (bool(self._id_mask) or frame.pdu[0] & ~EXCEPTION_FLAG == waiting.pdu[0])
            and not (frame.unit in self.troubled and self._accounts[frame.unit].debt_for(frame.pdu))
        )

    def _weigh(self, waiting: Transaction, account: Account, frame: Frame) -> None:
        """For a frame from the unit that is being asked, where no id can be trusted to decide."""
        if frame.unit != waiting.target.unit:
            account.recognise(frame.unit)
        before, held = self.held or (None, frame)
        verdict = account.judge(waiting, frame, before)
        if verdict is Verdict.LATE:
            self._pay(account, frame)
            return
        if verdict is Verdict.MISFIT and not (self._id_mask or _is_reply_to_us(frame.pdu, waiting)):
            self._dismiss(frame)
            return
        if before in (Verdict.FAMILIAR, Verdict.SUSPECT, Verdict.MISFIT) and not account.debts:
            self._dismiss(held)
        if verdict is Verdict.SIGN_OF_LIFE or verdict is Verdict.AMBIGUOUS:
            if messages.is_from_gateway(frame.pdu):
                verdict = Verdict.ANSWER
            else:
                self._pay(account, frame, prompt=verdict is Verdict.AMBIGUOUS)
        if verdict is Verdict.ANSWER or verdict is Verdict.AMBIGUOUS:
            self._release(waiting, verdict, frame)
        else:
            patience = account.history.patience + waiting.sent_until - waiting.sent_at
            longest = waiting.sent_until + 2 * waiting.target.timeout
            self._hold(waiting, verdict, frame, until=min(self._clock() + patience, longest))

    def _pay_late(self, frame: Frame) -> bool:
        """For a frame that is not the waiting request's. Returns whether it answers an earlier attempt."""
        debt = self._ids.owed.pop(frame.transaction, None)
        if debt and not self._ids_decide and self._proves_ids(debt, frame):
            self._ids_decide = True
            for account in self._accounts.values():
                account.settle()
        is_ours = debt or not self._id_mask or frame.transaction == self._ids.newest
        unit = debt.target.unit if debt and frame.unit not in self.troubled else frame.unit
        if is_ours and unit in self.troubled and self._pay(self._accounts[unit], frame):
            return True
        if debt:
            self._report_late(debt, frame)
        return debt is not None

    def _proves_ids(self, debt: Debt, frame: Frame) -> bool:
        """A converter that relabels would have used a newer id, provided that one had reached it."""
        crossing = max(self._accounts[debt.target.unit].history.patience, debt.timeout / 10)
        return (
            not self.held
            and self._ids.was_overtaken(frame.transaction, by=frame.time - crossing)
            and debt.fits(frame.pdu)
            and not messages.is_from_gateway(frame.pdu)
        )

    def _pay(self, account: Account, frame: Frame, prompt: bool = False) -> bool:
        debt = account.pay(frame, self._clock(), prompt=prompt)
        if debt and not prompt:
            self._report_late(debt, frame)
        return debt is not None

    def _report_late(self, debt: Debt, frame: Frame) -> None:
        self._counters[debt.target.unit].late_replies += 1
        self.last_heard = frame.time
        # A converter is working off a backlog, and the real reply may be far down in it.
        self._distrust_held()
        what = messages.describe_late(debt, frame)
        logger.warning("%s: dropped %s", self._endpoint, what)
        self.note(what, frame)

    def _dismiss(self, frame: Frame) -> None:
        """The frame answers nothing that we have asked."""
        self._counters[frame.unit].stray_frames += 1
        self.last_heard = frame.time
        is_foreign = bool(self._id_mask) and frame.transaction != self._ids.newest
        for transaction in self.in_flight.values():
            by_id = bool(self._id_mask) and frame.transaction != transaction.id
            transaction.note(messages.describe_stray(frame, transaction, by_id), frame)
        if is_foreign:
            self._ids.avoid(frame.transaction)
        if frame.unit in self._accounts and frame.pdu == self._accounts[frame.unit].history.last:
            self._link_repeats |= not is_foreign
            for account in self._accounts.values():
                account.history.repeats = self._link_repeats
        if not (self._id_mask or self._warned_of_surplus or frame.unit == BROADCAST):
            self._warned_of_surplus = True
            logger.warning("%s: %s", self._endpoint, messages.describe_surplus(frame))

    def _hear_bad_header(self, frame: Frame) -> None:
        """After a bad header of ours, a stream has lost its place. A datagram spoils only itself."""
        spoils_stream = self._endpoint.medium != "udp" and self.expects_frames
        for waiting in list(self.in_flight.values()):
            if waiting.id == frame.transaction:
                self._end_spoilt(waiting)
                self._give_up(waiting, messages.header_error(frame), frame.raw)
            elif spoils_stream:
                self._write_off(waiting, heard=False)
                self._give_up(waiting, messages.header_error(frame), frame.raw)
            else:
                waiting.note(messages.NOISE, frame)
        if spoils_stream:
            self.spoilt = "the stream of MBAP frames lost its place"

    def _hear_bad_checksum(self, waiting: Transaction, frame: Frame, awaits_echo: bool) -> None:
        account, pdu = self._accounts[waiting.target.unit], frame.pdu
        if self.held:
            # This may be the real reply, and the one that is held a repeat.
            self._distrust_held()
        elif (
            awaits_echo
            or frame.unit != waiting.target.unit
            or not (pdu and pdu[0] & ~EXCEPTION_FLAG == waiting.pdu[0])
        ):
            waiting.note(messages.NOISE, frame)
        elif frame.fault is Fault.SWAPPED_CRC:
            self._release(waiting, Verdict.DAMAGED, frame)
        elif frame.fault is Fault.CHECKSUM and len(pdu) == waiting.reply_size(pdu):
            # This is nearly always the reply. If not, the real one must not be left for the next request.
            history = account.history
            expected_by = waiting.sent_until + history.patience if history.is_known else inf
            self._hold(waiting, Verdict.DAMAGED, frame, until=min(waiting.deadline, expected_by))
        else:
            waiting.note(messages.NOISE, frame)

    # What becomes of the request?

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
        try:
            waiting.succeed(parse_reply(waiting.request, frame.pdu))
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
        if isinstance(error, GatewayTargetSilent):
            # The gateway has given up, but its unit may yet answer, and be taken for the next request.
            del self.in_flight[waiting.id & self._id_mask]
            self.last_heard = frame.time
            self._miss(waiting)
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
            self._accounts[unit].accept(waiting, frame, self._clock)
        if unit in self.troubled:
            account = self._accounts[unit]
            account.misses = 0
            if not account.debts:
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
            self._accounts[debt.target.unit].owe(debt, self._clock(), heard=heard, failed=failed)
            self.troubled.add(debt.target.unit)

    def _miss(self, waiting: Transaction) -> None:
        account = self._accounts[waiting.target.unit]
        account.misses += 1
        self.troubled.add(waiting.target.unit)
        if account.is_silent:
            self.backoff.missed(waiting.target, account.misses, self._clock())

    def _give_up(self, transaction: Transaction, error: ModbusError, received: bytes) -> bool:
        """After an attempt that may have been carried out. Returns whether there will be another."""
        transaction.maybe_executed = True
        if again := self.retry_or_fail(transaction, error, received):
            self._counters[transaction.target.unit].retries += 1
            logger.info("%s: unit %d: %s; trying again", self._endpoint, transaction.target.unit, error)
        return again


def _is_reply_to_us(pdu: bytes, waiting: Transaction) -> bool:
    """Some devices send frames of their own functions unasked. Any other is a wrong reply."""
    code = pdu[0] & ~EXCEPTION_FLAG
    return code == waiting.pdu[0] or code in STANDARD_CODES
