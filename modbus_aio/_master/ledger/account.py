"""One unit's state, and what a frame from it means in that state."""

from collections import deque
from enum import Enum, auto
from math import inf

from ..._framing.frame import Frame
from ..._link.timer import Clock
from ..transaction import Debt, Transaction
from .history import History

_SILENT_AFTER = 2
_MAX_DEBTS = 256
# A unit that took long over one request may take half as long again over the next.
_AGE_FACTOR = 1.5
_LONGEST_QUIET = 10  # timeouts


class Verdict(Enum):
    """What a frame is to the request in flight. From FAMILIAR down, a better frame may still follow."""

    ANSWER = auto()
    # It fits a debt, and not the request.
    LATE = auto()
    # It paid a debt, but came when the request's own reply was due. The request is asked again at once.
    AMBIGUOUS = auto()
    # It may be an old reply, but is believed if nothing follows.
    FAMILIAR = auto()
    # It may be an old reply, and the request is asked again if nothing follows.
    SUSPECT = auto()
    # It paid a debt, and the request is asked again if nothing follows.
    SIGN_OF_LIFE = auto()
    MISFIT = auto()
    DAMAGED = auto()


class Account:
    """A unit is in step while it has no debts, and otherwise in doubt."""

    def __init__(self) -> None:
        self.debts: deque[Debt] = deque(maxlen=_MAX_DEBTS)
        self.history = History()
        # Timeouts in a row.
        self.misses = 0
        # Infinite until there is a sign of life.
        self._quiet_at = inf
        # The end of the guard time after the last failure.
        self._left_alone_until = -inf
        # Since it was last in step: whether a reply was late or bad, and whether one was slow after a quiet.
        self._has_stalled = self._was_slow_after_quiet = False
        # The call whose debt the last reply paid, if it paid one.
        self._last_paid: object = None

    @property
    def is_silent(self) -> bool:
        return self.misses >= _SILENT_AFTER

    def ready_at(self, transaction: Transaction) -> float:
        """When the request may be sent."""
        if not self.debts or transaction.target.guard == 0:
            return -inf
        if not any(debt.rivals(transaction) for debt in self.debts):
            is_retry = self.debts[-1].call is transaction.call
            return -inf if is_retry or self.history.has_ids else self._left_alone_until
        if self._quiet_at < inf:
            return max(self._quiet_at, self._left_alone_until)
        if transaction.request.modifies:
            # It has only one try, so the old reply gets its chance first.
            return self._left_alone_until
        # Only asking brings a sign of life. The exchanges that this takes are part of the guard time.
        head_start = 2 * self.history.promptness * self.history.is_known
        return -inf if self.history.has_ids else self._left_alone_until - head_start

    def debt_for(self, pdu: bytes, loosely: bool = False) -> Debt | None:
        """The oldest that the reply fits."""
        return next((debt for debt in self.debts if debt.fits(pdu, loosely)), None)

    def has_rival(self, waiting: Transaction, pdu: bytes, loosely: bool = False) -> bool:
        """Whether the reply could answer another call."""
        return any(debt.call is not waiting.call and debt.fits(pdu, loosely) for debt in self.debts)

    def judge(self, waiting: Transaction, frame: Frame, before: Verdict | None) -> Verdict:
        """`before` is the verdict on the frame that is held for this attempt, if there is one."""
        pdu, history = frame.pdu, self.history
        # Only a reply that fits nobody exactly is matched by its function alone.
        if loosely := not waiting.fits(pdu):
            if self.debt_for(pdu):
                return Verdict.LATE
            if not waiting.fits(pdu, loosely):
                return Verdict.LATE if self.debt_for(pdu, loosely) else Verdict.MISFIT
        if waiting.target.guard == 0:
            return Verdict.ANSWER
        wary = False
        if self.debts and self.has_rival(waiting, pdu, loosely):
            prompt, was_quiet = history.is_prompt(waiting, frame.time), waiting.sent_at >= self._quiet_at
            if not (was_quiet and (prompt or self._was_slow_after_quiet)):
                self._was_slow_after_quiet |= was_quiet
                if not history.is_known:
                    history.time(waiting, frame)
                return Verdict.AMBIGUOUS if prompt and not before else Verdict.SIGN_OF_LIFE
            wary = self._has_stalled
        if not history.may_be_repeat(waiting.pdu, pdu):
            return Verdict.FAMILIAR if wary else Verdict.ANSWER
        # Where a repeat is likelier than chance, a lost reply must not be enough to let it pass.
        can_ask = not waiting.request.modifies and pdu != waiting.suspected
        unproven = can_ask and history.is_unlikely_twice(waiting.pdu, pdu)
        if pdu == history.last and (unproven or before in (Verdict.SIGN_OF_LIFE, Verdict.SUSPECT)):
            waiting.suspected = pdu
            return Verdict.SUSPECT
        return Verdict.FAMILIAR

    def accept(self, waiting: Transaction, frame: Frame, clock: Clock) -> None:
        """The frame is taken as the request's answer."""
        debt = self._oldest_for(frame.pdu) if self.debts else None
        # It may be the reply to an earlier attempt, and then this attempt's is still to come.
        in_doubt = debt is not None and debt.call is waiting.call and waiting.sent_at < self._quiet_at
        if in_doubt:
            self.pay(frame, clock(), prompt=self.history.is_prompt(waiting, frame.time))
            self.owe(waiting.as_debt(), clock(), heard=True, failed=False)
        elif self.debts or self._last_paid:
            self.settle()
        if not (in_doubt and self.history.is_known):
            self.history.time(waiting, frame)
        self.history.record(waiting, frame.pdu)

    def pay(self, frame: Frame, now: float, *, prompt: bool) -> Debt | None:
        """Whichever attempt the reply was really for, all up to the oldest that it fits are over."""
        debt, history = self._oldest_for(frame.pdu), self.history
        if not debt:
            return None
        self._has_stalled |= not prompt
        self._quiet_at, self._left_alone_until = self._quiet_after(self.debts[0], now), -inf
        if frame.pdu == history.last and (history.repeats or self._last_paid not in (None, debt.call)):
            # It may be a repeat, so it pays nothing. Endless repeats must not put the quiet off for ever.
            newest = self.debts[-1]
            each = max(_LONGEST_QUIET * newest.timeout, newest.timeout + newest.guard)
            self._quiet_at = min(self._quiet_at, newest.sent_until + (1 + len(self.debts)) * each)
        else:
            while self.debts.popleft() is not debt:
                pass
        history.last, self._last_paid = frame.pdu, debt.call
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
        self._quiet_at, self._left_alone_until, self._last_paid = inf, -inf, None
        self._has_stalled = self._was_slow_after_quiet = False

    def _oldest_for(self, pdu: bytes) -> Debt | None:
        return self.debt_for(pdu) or self.debt_for(pdu, loosely=True)

    def _quiet_after(self, oldest: Debt, now: float) -> float:
        age = now - oldest.sent_until
        if age < oldest.timeout:
            # Nothing is overdue, so the unit has shown that it is not slow at present.
            return max(now + self.history.promptness, oldest.sent_until + oldest.guard * self._has_stalled)
        by_age = min(_AGE_FACTOR * age, _LONGEST_QUIET * oldest.timeout)
        return now + max(oldest.timeout + oldest.guard, by_age)
