"""Finds the request and the account that each frame concerns."""

from math import inf

from ..._framing.frame import Fault, Frame
from ..._link.unit_ids import BROADCAST, DIRECT_UNITS
from ..._log import logger
from ..._pdu.catalogue import STANDARD_CODES
from ..._pdu.function import EXCEPTION_FLAG
from ..._quirks import ANY_REPLY_UNIT, SWAPPED_CRC
from .. import messages
from ..transaction import Asked, Debt, Transaction
from .request_fate import Fates
from .unit_account import Account, Verdict


class Ledger(Fates):
    """It is told what is sent and heard. Hearing may move the deadline of the request in flight."""

    _warned_of_surplus = False

    @property
    def has_open_ids(self) -> bool:
        """Whether replies may still come that only their ids would tell apart."""
        return bool(self._id_mask) and self.expects_frames

    def go_by_turns(self, *, only_id_zero: bool) -> None:
        """Disregards the ids in replies from now on. No id may be open."""
        self._id_mask, self._ids_decide, self.capacity = 0, False, 1
        self._sends_ids &= not only_id_zero
        self._path.has_ids = False

    def has_sent(self, transaction_id: int) -> bool:
        """Whether a reply with this id may still come."""
        waiting = self.in_flight.get(transaction_id & self._id_mask)
        return transaction_id in self._ids.owed or (waiting is not None and waiting.id == transaction_id)

    def awaited(self, unit: int, transaction_id: int = 0) -> list[Asked]:
        """The requests that a frame with these marks may answer, the one in flight first."""
        waiting = self.in_flight.get(transaction_id & self._id_mask)
        found: list[Asked] = [waiting] if waiting and self._may_come_from(unit, waiting) else []
        if debt := self._ids.owed.get(transaction_id):
            found.append(debt)
        if unit in self.troubled and (waiting or debt or not self._id_mask):
            found += self._accounts[unit].debts
        return found

    def hear(self, frame: Frame) -> None:
        waiting = self.in_flight.get(frame.transaction & self._id_mask)
        if not waiting or (frame.unit != waiting.target.unit and not self._is_from_alias(frame, waiting)):
            if not self._pay_late(frame):
                self._dismiss(frame)
        elif self._ids_decide:
            self._answer(waiting, frame)
        elif (account := self._accounts[waiting.target.unit]).debts or self.held or not account.is_direct:
            self._weigh(waiting, account, frame)
        else:
            self._answer(waiting, frame)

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
        self._weighed_at = self._clock()
        is_from_unit = not messages.is_from_gateway(frame.pdu)
        verdict = account.judge(waiting, frame, before) if is_from_unit else Verdict.ANSWER
        if verdict is Verdict.LATE:
            self._pay(account, frame)
            return
        if verdict is Verdict.MISFIT and not (self._id_mask or _is_reply_to_us(frame.pdu, waiting)):
            self._dismiss(frame)
            return
        if before in (Verdict.FAMILIAR, Verdict.SUSPECT, Verdict.MISFIT) and not account.debts:
            self._dismiss(held)
        if verdict is Verdict.SIGN_OF_LIFE:
            self._pay(account, frame)
        if verdict is Verdict.ANSWER or verdict is Verdict.AMBIGUOUS:
            self._release(waiting, verdict, frame)
        else:
            patience = account.latency.patience + waiting.sent_until - waiting.sent_at
            longest = waiting.sent_until + 2 * waiting.target.timeout
            self._hold(waiting, verdict, frame, until=min(self._weighed_at + patience, longest))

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
        crossing = max(self._accounts[debt.target.unit].latency.patience, debt.timeout / 10)
        return (
            not self.held
            and self._ids.was_overtaken(frame.transaction, by=frame.time - crossing)
            and debt.fits(frame.pdu)
            and not messages.is_from_gateway(frame.pdu)
        )

    def _pay(self, account: Account, frame: Frame) -> bool:
        if debt := account.pay(frame, self._clock(), prompt=False):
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
        elif frame.unit in self._accounts:
            history = self._accounts[frame.unit].history
            history.record_fault(surplus=True)
            if frame.pdu == history.last:
                self._path.repeats = True
                self.troubled.update(self._accounts)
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
            latency = account.latency
            expected_by = waiting.sent_until + latency.patience if latency.is_known else inf
            self._hold(waiting, Verdict.DAMAGED, frame, until=min(waiting.deadline, expected_by))
        else:
            waiting.note(messages.NOISE, frame)


def _is_reply_to_us(pdu: bytes, waiting: Transaction) -> bool:
    """Some devices send frames of their own functions unasked. Any other is a wrong reply."""
    code = pdu[0] & ~EXCEPTION_FLAG
    return code == waiting.pdu[0] or code in STANDARD_CODES
