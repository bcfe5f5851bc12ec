"""The counters, the event log and the listen-only mode of one unit: functions 8, 11 and 12."""

from collections import Counter, deque
from dataclasses import dataclass

from ..errors import DeviceBusy, NegativeAcknowledge
from ..pdu.diagnostics import CLEAR_LOG, Diagnostic
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.status import MAX_EVENTS, EventCounter, EventLog, GetCommEventCounter
from .handler import Handler

_RECEIVED, _COMMUNICATION_ERROR, _OVERRUN, _BROADCAST = 0x80, 0x02, 0x10, 0x40
_FINISHED = 0x40
_EXCEPTION_EVENTS = {1: 0x01, 2: 0x01, 3: 0x01, 4: 0x02, 5: 0x04, 6: 0x04, 7: 0x08}
_LISTENING_ONLY = 0x20
_ENTERED_LISTEN_ONLY, _RESTARTED = 0x04, 0x00
_PLAIN_EXCHANGE = (_RECEIVED, _FINISHED)
_WRAP = 0x10000


@dataclass(slots=True)
class Bus:
    """What all of a slave's units hear, whoever it is for."""

    messages: int = 0
    errors: int = 0


class Status:
    def __init__(self, bus: Bus, handler: Handler) -> None:
        self._bus, self._handler = bus, handler
        # The flag that events carry in listen-only mode, or 0.
        self.listening_only = 0
        self.delimiter: int | None = None
        self.unfinished = 0
        self._log: deque[int] = deque(maxlen=MAX_EVENTS)
        # A sub-function that takes effect once its own request has been counted and logged.
        self._deferred: tuple[int, bytes] | None = None
        self._clear()

    def received(self, broadcast: bool) -> None:
        self._messages += 1
        self._log.append(_RECEIVED | self.listening_only | (_BROADCAST if broadcast else 0))

    def served_at_once(self) -> None:
        """As `received` and `finished` together, for a read that was answered with its values."""
        self._messages += 1
        self._events += 1
        self._log += _PLAIN_EXCHANGE

    def damaged(self, overrun: bool) -> None:
        self._counts[Diagnostic.OVERRUNS] += overrun
        self._log.append(_RECEIVED | self.listening_only | (_OVERRUN if overrun else _COMMUNICATION_ERROR))

    def unanswered(self) -> None:
        self._counts[Diagnostic.NO_RESPONSES] += 1

    def finished(self, reply: bytes | None, sent: bool) -> None:
        """`reply` is the request's outcome, or None if it was ignored."""
        event = _FINISHED | self.listening_only
        if not sent:
            self.unanswered()
        if reply and reply[0] & EXCEPTION_FLAG:
            event |= _EXCEPTION_EVENTS.get(reply[1], 0)
            self._counts[Diagnostic.EXCEPTIONS] += 1
            self._counts[Diagnostic.NAKS] += sent and reply[1] == NegativeAcknowledge.code
            self._counts[Diagnostic.BUSY_REPLIES] += sent and reply[1] == DeviceBusy.code
        elif reply and reply[0] != GetCommEventCounter.code:
            self._events += 1
        self._log.append(event)
        if self._deferred:
            self._reset(*self._deferred)

    def diagnostics(self, sub_function: int, data: bytes) -> bytes:
        match sub_function:
            case Diagnostic.LOOP_BACK:
                pass
            case Diagnostic.RESTART | Diagnostic.CLEAR_COUNTERS:
                self._deferred = sub_function, data
            case Diagnostic.CHANGE_DELIMITER:
                self.delimiter = data[0]
            case Diagnostic.LISTEN_ONLY:
                self.listening_only = _LISTENING_ONLY
                self._log.append(_ENTERED_LISTEN_ONLY)
            case Diagnostic.CLEAR_OVERRUNS:
                self._counts[Diagnostic.OVERRUNS] = 0
            case _:
                return self._reading(sub_function).to_bytes(2)
        return data

    def get_comm_event_counter(self) -> EventCounter:
        return EventCounter(self.unfinished > 0, self._events % _WRAP)

    def get_comm_event_log(self) -> EventLog:
        busy, events = self.get_comm_event_counter()
        return EventLog(busy, events, self._reading(Diagnostic.BUS_MESSAGES), bytes(reversed(self._log)))

    def _reading(self, sub_function: int) -> int:
        elsewhere: dict[int, int] = {
            Diagnostic.REGISTER: self._handler.diagnostic_register,
            Diagnostic.BUS_MESSAGES: self._bus.messages - self._bus_when_cleared.messages,
            Diagnostic.BUS_ERRORS: self._bus.errors - self._bus_when_cleared.errors,
            Diagnostic.SERVER_MESSAGES: self._messages,
        }
        return elsewhere.get(sub_function, self._counts[sub_function]) % _WRAP

    def _reset(self, sub_function: int, data: bytes) -> None:
        self._deferred = None
        self._clear()
        if sub_function == Diagnostic.CLEAR_COUNTERS:
            self._handler.diagnostic_register = 0
            return
        self.listening_only = 0
        if int.from_bytes(data) == CLEAR_LOG:
            self._log.clear()
        self._log.append(_RESTARTED)

    def _clear(self) -> None:
        self._bus_when_cleared = Bus(self._bus.messages, self._bus.errors)
        self._messages = self._events = 0
        self._counts: Counter[int] = Counter()
