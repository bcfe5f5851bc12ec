"""One unit's state, and what a frame from it means in that state."""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from ..._framing.frame import Frame
from ..transaction import Debt, Transaction
from .history import History, is_distinctive
from .latency import Latency

_SILENT_AFTER = 2
_MAX_DEBTS = 256
# A unit that took long over one request may take half as long again over the next.
_AGE_FACTOR = 1.5
_LONGEST_QUIET = 10  # timeouts
# Times timeout and guard. It is out of step with a slow unit whose reply only happened to look prompt.
_QUIET_AFTER_PROMPT = 1.25
# Times a unit's promptness: asking twice, with a hold and a short quiet.
_HEAD_START = 4


class Verdict(Enum):
    """What a frame is to the request in flight. From FAMILIAR down, a better frame may still follow."""

    ANSWER = auto()
    # It fits a debt, and not the request.
    LATE = auto()
    # It pays a debt, but came when the request's own reply was due. The request is asked again at once.
    AMBIGUOUS = auto()
    # It may be an old reply, but is believed if nothing follows.
    FAMILIAR = auto()
    # It may be an old reply, and the request is asked again if nothing follows.
    SUSPECT = auto()
    # It paid a debt, and the request is asked again if nothing follows.
    SIGN_OF_LIFE = auto()
    # As AMBIGUOUS, but it equals the last reply, and pays only if nothing follows.
    AMBIGUOUS_REPEAT = auto()
    MISFIT = auto()
    DAMAGED = auto()


_ASKING_AGAIN = (Verdict.SUSPECT, Verdict.SIGN_OF_LIFE, Verdict.AMBIGUOUS_REPEAT)


@dataclass(slots=True)
class Path:
    """What is known of the way to the units, which all accounts share."""

    # Whether replies bear our transaction ids, so that there may well be no serial line behind them.
    has_ids: bool
    # Whether a reply has been seen to come twice.
    repeats: bool = False


class Account:
    """A unit is in step while it has no debts, and otherwise in doubt."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.debts: deque[Debt] = deque(maxlen=_MAX_DEBTS)
        self.history, self.latency = History(), Latency()
        # Timeouts in a row.
        self.misses = 0
        # Infinite until there is a sign of life.
        self._quiet_at = inf
        # The end of the guard time after the last failure.
        self._left_alone_until = -inf
        # Since it was last in step: whether a reply was late or bad, and whether one was slow after a quiet.
        self._has_stalled = self._was_slow_after_quiet = False

    @property
    def is_silent(self) -> bool:
        return self.misses >= _SILENT_AFTER

    @property
    def is_direct(self) -> bool:
        """Whether no serial line can be behind it, on which a reply could be repeated."""
        return self._path.has_ids and self.latency.rules_out_serial and not self._path.repeats

    def ready_at(self, transaction: Transaction) -> float:
        """When the request may be sent."""
        if transaction.target.guard == 0:
            return -inf
        if not self.debts:
            # While a unit repeats a confirmation it may miss the next write, and yet seem to confirm it.
            is_alike = transaction.request.modifies and transaction.request.reply_start() == self.history.last
            return self.history.heard_at + self.latency.patience if is_alike and self._path.repeats else -inf
        if not any(debt.rivals(transaction) for debt in self.debts):
            is_retry = self.debts[-1].call is transaction.call
            return -inf if is_retry or self._path.has_ids else self._left_alone_until
        if self._quiet_at < inf:
            return max(self._quiet_at, self._left_alone_until)
        # Only asking brings a sign of life. A write has one try, so the old reply gets its chance first.
        if self._path.has_ids and not transaction.request.modifies:
            return -inf
        # The further exchanges that it takes to be sure are part of the guard time.
        return self._left_alone_until - _HEAD_START * self.latency.promptness * self.latency.is_known

    def debt_for(self, pdu: bytes, loosely: bool = False) -> Debt | None:
        """The oldest that the reply fits."""
        return next((debt for debt in self.debts if debt.fits(pdu, loosely)), None)

    def judge(self, waiting: Transaction, frame: Frame, before: Verdict | None) -> Verdict:
        """`before` is the verdict on the frame that is held for this attempt, if there is one."""
        pdu = frame.pdu
        # Only a reply that fits nobody exactly is matched by its function alone.
        if loosely := not waiting.fits(pdu):
            if self.debt_for(pdu):
                return Verdict.LATE
            if not waiting.fits(pdu, loosely):
                return Verdict.LATE if self.debt_for(pdu, loosely) else Verdict.MISFIT
        if waiting.target.guard == 0:
            return Verdict.ANSWER
        rivals = self.debts and [d for d in self.debts if d.call is not waiting.call and d.fits(pdu, loosely)]
        if not rivals:
            return self._judge_bytes(waiting, frame, before)
        prompt, was_quiet = self.latency.is_prompt(waiting, frame), waiting.sent_at >= self._quiet_at
        if was_quiet and (prompt or self._was_slow_after_quiet):
            verdict = self._judge_bytes(waiting, frame, before)
            is_wary = self._has_stalled or len(rivals) > 1
            return Verdict.FAMILIAR if is_wary and verdict is Verdict.ANSWER else verdict
        self._was_slow_after_quiet |= was_quiet
        self.latency.guess(waiting, frame)
        if not prompt or before:
            return Verdict.SIGN_OF_LIFE
        return Verdict.AMBIGUOUS_REPEAT if self._may_be_repeat(pdu) else Verdict.AMBIGUOUS

    def accept(self, waiting: Transaction, frame: Frame, now: float) -> None:
        """The frame is taken as the request's answer."""
        debt = self._oldest_for(frame.pdu) if self.debts else None
        if debt and debt.call is waiting.call and waiting.sent_at < self._quiet_at:
            # It may be the reply to an earlier attempt, and then this attempt's is still to come.
            self.pay(frame, now, prompt=self.latency.is_prompt(waiting, frame), is_answer=True)
            self.owe(waiting.as_debt(), now, heard=True, failed=False)
            self.latency.guess(waiting, frame)
        else:
            if self.debts or self._quiet_at < inf:
                self.settle()
            self.latency.record(waiting, frame)
        self.history.record(waiting, frame)

    def pay(self, frame: Frame, now: float, *, prompt: bool, is_answer: bool = False) -> Debt | None:
        """Whichever attempt the reply was really for, all up to the oldest that it fits are over.

        A `prompt` reply came just when the waiting request's own was due, which is seldom chance.
        """
        debt = self._oldest_for(frame.pdu)
        if not debt:
            return None
        self._has_stalled |= not prompt
        self._quiet_at, self._left_alone_until = self._quiet_after(self.debts[0], now), -inf
        if prompt or not self._may_be_repeat(frame.pdu):
            while self.debts.popleft() is not debt:
                pass
            if not is_answer:
                self.history.last, self.history.last_asked = frame.pdu, debt.pdu
        else:
            # It pays nothing. But endless repeats must not put the quiet off for ever.
            newest = self.debts[-1]
            each = max(_LONGEST_QUIET * newest.timeout, newest.timeout + newest.guard)
            self._quiet_at = min(self._quiet_at, newest.sent_until + (1 + len(self.debts)) * each)
        if prompt and not (is_answer or self._has_stalled) and self.latency.is_known:
            # The debts were most likely lost, however old they are, and the next reply is tested too.
            usual = _QUIET_AFTER_PROMPT * (debt.timeout + debt.guard) if self.debts else 0.0
            self._quiet_at = min(self._quiet_at, now + usual)
        return debt

    def owe(self, debt: Debt, now: float, *, heard: bool, failed: bool = True) -> None:
        """An attempt is over, and its reply may still come. `heard` says that it met a sign of life."""
        if failed:
            self._left_alone_until = now + debt.guard
            self._has_stalled |= heard
        if debt.relayed:
            # A gateway that has given a request up does not keep it in a queue, so these do not pile up.
            for older in [each for each in self.debts if each.relayed and each.start == debt.start]:
                self.debts.remove(older)
        if heard:
            own = self._quiet_after(debt, now)
            self._quiet_at = own if self._quiet_at == inf else max(self._quiet_at, own)
        else:
            self._quiet_at = inf
        self.debts.append(debt)

    def recognise(self, alias: int) -> None:
        """The unit answers under another id. So attempts that heard their reply under it are over."""
        for debt in [each for each in self.debts if alias in each.answered_by]:
            self.debts.remove(debt)

    def settle(self) -> None:
        self.debts.clear()
        self.history.record_fault(surplus=self._has_stalled)
        self._quiet_at, self._left_alone_until = inf, -inf
        self._has_stalled = self._was_slow_after_quiet = False

    def _judge_bytes(self, waiting: Transaction, frame: Frame, before: Verdict | None) -> Verdict:
        """For a reply on which no other call has a claim."""
        pdu, history, path = frame.pdu, self.history, self._path
        if self.is_direct:
            return Verdict.ANSWER
        if not history.may_be_repeat(waiting, pdu):
            # A frame that has followed a held one shows that there was a surplus, and there may be more.
            is_unsure = before is Verdict.FAMILIAR or history.may_be_behind(
                waiting, pdu, self.latency.patience
            )
            return Verdict.FAMILIAR if is_unsure else Verdict.ANSWER
        # Where a repeat is far likelier than chance, one lost reply must not be enough to let it pass.
        is_unlikely = path.repeats or (waiting.pdu != history.last_asked and is_distinctive(pdu))
        can_ask = not waiting.request.modifies and pdu != waiting.suspected
        if pdu == history.last and ((is_unlikely and can_ask) or before in _ASKING_AGAIN):
            waiting.suspected = pdu
            return Verdict.SUSPECT
        return Verdict.FAMILIAR

    def _may_be_repeat(self, pdu: bytes) -> bool:
        """Whether a reply that fits a debt may rather be the last one again."""
        history, oldest = self.history, self.debts[0]
        is_expected = oldest.pdu == history.last_asked and history.is_steady(oldest)
        return pdu == history.last and (self._path.repeats or not is_expected)

    def _oldest_for(self, pdu: bytes) -> Debt | None:
        return self.debt_for(pdu) or self.debt_for(pdu, loosely=True)

    def _quiet_after(self, oldest: Debt, now: float) -> float:
        age = now - oldest.sent_until
        if age >= oldest.timeout:
            by_age = min(_AGE_FACTOR * age, _LONGEST_QUIET * oldest.timeout)
            return now + max(oldest.timeout + oldest.guard, by_age)
        # Nothing is overdue, so the unit has shown that it is not slow at present.
        soon = now + max(_AGE_FACTOR * age, self.latency.promptness)
        return max(soon, oldest.sent_until + oldest.guard) if self._has_stalled else soon
