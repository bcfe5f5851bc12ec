"""What a frame, or the lack of one, means for the requests in flight."""

from .._errors import (
    NOT_EXECUTED,
    Acknowledge,
    ExceptionResponse,
    GatewayTargetSilent,
    InvalidResponse,
    ModbusError,
)
from .._framing.frame import Fault, Frame
from .._link.endpoint import Endpoint
from .._link.observer import Observer
from .._log import logger
from .._pdu.catalogue import Catalogue
from .._pdu.function import EXCEPTION_FLAG, WrongConfirmation, parse_reply
from . import evidence
from .ledger import IdLedger, Late, Ledger, TurnLedger
from .scheduler import Scheduler
from .transaction import Transaction

# After a damaged reply, a good one is awaited for this many times the unit's longest latency.
_LATENCY_MARGIN = 2


class OutOfStep(Exception):
    """An MBAP stream can no longer be trusted, and only a new connection mends that."""


class Replies:
    """Settles each request in flight with a value, an error or a retry."""

    def __init__(
        self,
        endpoint: Endpoint,
        catalogue: Catalogue,
        observer: Observer,
        scheduler: Scheduler,
        capacity: int,
    ) -> None:
        self._endpoint, self._catalogue, self._scheduler = endpoint, catalogue, scheduler
        self._counters, self._backoff = observer.units, scheduler.backoff
        self._mbap = endpoint.framing == "mbap"
        self.ledger: Ledger = IdLedger(capacity) if self._mbap else TurnLedger(catalogue)

    def frame(self, frame: Frame) -> None:
        """Raises OutOfStep."""
        match = self.ledger.match(frame)
        if type(match) is Transaction:
            self._answer(match, frame)
        elif isinstance(match, Late):
            self._counters[match.unit].late_replies += 1
            latency = frame.time - match.sent_until
            what = f"a late reply from unit {match.unit}, {latency:.3f} s after its request"
            logger.warning("%s: dropped %s", self._endpoint, what)
            self.note(what, frame)
        else:
            self._counters[frame.unit].stray_frames += 1
            for transaction in self.ledger.in_flight.values():
                by_id = isinstance(self.ledger, IdLedger)
                transaction.note(evidence.describe_stray(frame, transaction, by_id), frame)

    def damage(self, frame: Frame, awaits_echo: bool) -> None:
        """Raises OutOfStep."""
        if frame.fault is Fault.STRAY:
            self.note(evidence.NOISE, frame)
        elif self._mbap:
            self._mbap_fault(frame)
        elif isinstance(self.ledger, TurnLedger):
            self._serial_fault(self.ledger, frame, awaits_echo)

    def timed_out(self, transaction: Transaction, held: bytes, now: float) -> None:
        target = transaction.target
        if transaction.damaged:
            self._give_up_on_damage(transaction, transaction.damaged, now)
            return
        if held:
            transaction.note(evidence.NOISE, Frame(held, now, fault=Fault.TRUNCATED))
        self._counters[target.unit].timeouts += 1
        self._backoff.missed(target, now)
        error = evidence.timeout_error(transaction, self._endpoint)
        if not self.give_up(transaction, now, error, evidence.received_bytes(transaction)):
            self._scheduler.shed_forwarded(target.unit)

    def give_up(
        self, transaction: Transaction, now: float, error: ModbusError, received: bytes, *, owed: bool = True
    ) -> bool:
        """Ends an attempt that may have been carried out. Returns whether there will be another."""
        (self.ledger.write_off if owed else self.ledger.settle)(transaction, now)
        transaction.maybe_executed = True
        if again := self._scheduler.retry_or_fail(transaction, error, received):
            self._counters[transaction.target.unit].retries += 1
            logger.info("%s: unit %d: %s; trying again", self._endpoint, transaction.target.unit, error)
        return again

    def note(self, what: str, frame: Frame) -> None:
        for transaction in self.ledger.in_flight.values():
            transaction.note(what, frame)

    def _answer(self, transaction: Transaction, frame: Frame) -> None:
        target, now = transaction.target, frame.time
        counters, backoff = self._counters[target.unit], self._backoff
        more_may_come = False
        try:
            transaction.succeed(parse_reply(transaction.request, frame.pdu))
        except ExceptionResponse as error:
            counters.exceptions += 1
            transaction.maybe_executed |= error.code not in NOT_EXECUTED
            transaction.fail(error.with_traceback(None), frame.raw)
            if isinstance(error, GatewayTargetSilent):
                self.ledger.settle(transaction, now)
                backoff.missed(target, now)
                return
            # Some devices follow "still working" with the reply itself.
            more_may_come = isinstance(error, Acknowledge) and isinstance(self.ledger, TurnLedger)
        except InvalidResponse as error:
            if not (isinstance(error.__cause__, WrongConfirmation) and "loose_confirmation" in target.quirks):
                self._mismatch(transaction, frame, error)
                return
            transaction.succeed(None)
        except Exception as error:
            # A fault in a vendor function's decoder is its caller's to see.
            if not transaction.future.done():
                transaction.future.set_exception(error)
        if more_may_come:
            self.ledger.write_off(transaction, now)
        else:
            self.ledger.settle(transaction, now)
        backoff.last_answer = now
        if backoff.misses:
            backoff.misses.pop(target.unit, None)
        counters.replies += 1
        latency = now - transaction.sent_until
        if latency > 0:
            counters.latency_total += latency
            if latency > counters.latency_max:
                counters.latency_max = latency

    def _mismatch(self, transaction: Transaction, frame: Frame, error: InvalidResponse) -> None:
        # Without ids it may be an older request's reply, with this one's still to come.
        self.give_up(transaction, frame.time, error, frame.raw, owed=isinstance(self.ledger, TurnLedger))
        if self._mbap and self._catalogue.reply_size(frame.pdu) not in (None, len(frame.pdu)):
            raise OutOfStep("an MBAP length field did not match its reply")

    def _mbap_fault(self, frame: Frame) -> None:
        """On a stream, nothing after a bad header can be trusted. A datagram spoils only itself."""
        in_flight = self.ledger.in_flight
        if frame.fault is Fault.PROTOCOL and frame.transaction not in in_flight:
            self.note(evidence.NOISE, frame)
            return
        spoils_stream = self._endpoint.medium != "udp" and self.ledger.expects_frames
        for transaction in list(in_flight.values()):
            if spoils_stream or transaction.id == frame.transaction:
                self.give_up(transaction, frame.time, evidence.mbap_error(frame), frame.raw)
            else:
                transaction.note(evidence.NOISE, frame)
        if spoils_stream:
            raise OutOfStep("the stream of MBAP frames lost its place")

    def _serial_fault(self, ledger: TurnLedger, frame: Frame, awaits_echo: bool) -> None:
        swapped = frame.fault is Fault.SWAPPED_CRC
        if swapped and any("swapped_crc" in each.target.quirks for each in ledger.awaited_from(frame.unit)):
            counters = self._counters[frame.unit]
            counters.crc_errors -= 1
            counters.skipped_bytes -= len(frame.raw)
            counters.frames_received += 1
            self.frame(frame)
            return
        current, pdu = ledger.current, frame.pdu
        if (
            not current
            or awaits_echo
            or frame.unit != current.target.unit
            or pdu[:1] not in (current.pdu[:1], (current.pdu[0] | EXCEPTION_FLAG).to_bytes())
        ):
            self.note(evidence.NOISE, frame)
        elif swapped:
            self._give_up_on_damage(current, frame, frame.time)
        elif (
            frame.fault is Fault.CHECKSUM
            and len(pdu) in ledger.reply_sizes(frame.unit, pdu)
            and not ledger.may_be_owed(frame)
        ):
            self._suspect(current, frame)
        else:
            self.note(evidence.NOISE, frame)

    def _suspect(self, transaction: Transaction, damaged: Frame) -> None:
        """This is nearly always the reply. If not, the real one must not be left for the next request."""
        transaction.damaged = damaged
        counters = self._counters[damaged.unit]
        if counters.replies:
            expected_by = transaction.sent_until + _LATENCY_MARGIN * counters.latency_max
            transaction.deadline = min(transaction.deadline, expected_by)

    def _give_up_on_damage(self, transaction: Transaction, frame: Frame, now: float) -> None:
        # It may be an echo that nobody announced.
        maybe_echo = len(frame.pdu) == len(transaction.pdu)
        error = evidence.damaged_reply_error(frame, self._endpoint)
        self.give_up(transaction, now, error, frame.raw, owed=maybe_echo)
