"""The counters, the event log and the listen-only mode of one unit, which functions 8, 11 and 12 report.

The counters are defined in Serial Line, section 6.1, and Application Protocol, section 6.8.1. The event
counter and the event log are defined in Application Protocol, sections 6.9 and 6.10.
"""

from collections import Counter, deque
from dataclasses import dataclass

from ..errors import DeviceBusy, NegativeAcknowledge
from ..framing.frame import Fault
from ..pdu.diagnostics import CLEAR_LOG, Diagnostic
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.status import MAX_EVENTS, EventCounter, EventLog, GetCommEventCounter
from .handler import Handler

# Each event in the log is one byte. There are four kinds (Application Protocol, section 6.10).
_RECEIVED = 0x80
_FINISHED = 0x40
_ENTERED_LISTEN_ONLY = 0x04
_RESTARTED = 0x00
# The flags of a _RECEIVED event.
_COMMUNICATION_ERROR_FLAG = 0x02
_OVERRUN_FLAG = 0x10
_BROADCAST_FLAG = 0x40
# The flags of a _FINISHED event, by the exception code of the reply.
_FLAG_BY_EXCEPTION = {1: 0x01, 2: 0x01, 3: 0x01, 4: 0x02, 5: 0x04, 6: 0x04, 7: 0x08}
# Both kinds have this flag in listen-only mode.
_LISTEN_ONLY_FLAG = 0x20
# The events of a request that gets a normal reply.
_NORMAL_EXCHANGE = (_RECEIVED, _FINISHED)

# A counter has 16 bits. The standard does not say what follows 65535, and ours wrap to 0.
_COUNTER_MODULUS = 0x10000


@dataclass(slots=True)
class Bus:
    """The counts of good and damaged frames, whatever their address. All of a slave's units share them."""

    messages: int = 0
    errors: int = 0


class Status:
    """The diagnostic state of one unit. It is told of each request, and serves functions 8, 11 and 12."""

    def __init__(self, bus: Bus, handler: Handler) -> None:
        self._bus = bus
        self._handler = handler
        self.is_listen_only = False
        # The character that ends an ASCII frame in place of LF, once a master has set one.
        self.delimiter: int | None = None
        # How many requests an async handler is working on. Functions 11 and 12 report "busy" if there is one.
        self.running_requests = 0
        # The oldest event is first.
        self._log: deque[int] = deque(maxlen=MAX_EVENTS)
        # The sub-function and data of a restart or a clearing. It takes effect only when its own request has
        # been counted and logged, so that the counters are 0 afterwards.
        self._deferred_reset: tuple[int, bytes] | None = None
        self._clear_counters()

    # What happens to the unit

    def request_received(self, broadcast: bool) -> None:
        """A good frame has come for this unit, or for all. It is logged before it is carried out."""
        self._server_messages += 1
        event = _RECEIVED
        if broadcast:
            event |= _BROADCAST_FLAG
        if self.is_listen_only:
            event |= _LISTEN_ONLY_FLAG
        self._log.append(event)

    def request_finished(self, reply: bytes, sent: bool) -> None:
        """A request has been carried out or refused. It is logged even if its reply is not `sent`."""
        event = _FINISHED
        if self.is_listen_only:
            event |= _LISTEN_ONLY_FLAG
        if not sent:
            self.count_no_response()
        if reply[0] & EXCEPTION_FLAG:
            event |= _FLAG_BY_EXCEPTION.get(reply[1], 0)
            # An exception counts even in a broadcast, where it is not sent (Serial Line, section 6.1.2).
            self._counts[Diagnostic.EXCEPTIONS] += 1
            if sent and reply[1] == NegativeAcknowledge.code:
                self._counts[Diagnostic.NAKS] += 1
            if sent and reply[1] == DeviceBusy.code:
                self._counts[Diagnostic.BUSY_REPLIES] += 1
        elif reply[0] != GetCommEventCounter.code:
            # The event counter leaves out exceptions and function 11 (Application Protocol, section 6.9).
            self._event_count += 1
        self._log.append(event)
        if self._deferred_reset:
            self._reset(*self._deferred_reset)

    def request_ignored(self) -> None:
        """A request has ended without being carried out or answered, as in listen-only mode."""
        self.count_no_response()
        self._log.append(_FINISHED | _LISTEN_ONLY_FLAG if self.is_listen_only else _FINISHED)

    def read_served(self) -> None:
        """A read has got a normal reply. This is `request_received` and `request_finished` in one call."""
        self._server_messages += 1
        self._event_count += 1
        self._log += _NORMAL_EXCHANGE

    def damage_received(self, fault: Fault | None) -> None:
        """A damaged frame has come that seems to have this unit's address."""
        if fault is Fault.OVERRUN:
            self._counts[Diagnostic.OVERRUNS] += 1
            event = _RECEIVED | _OVERRUN_FLAG
        else:
            event = _RECEIVED | _COMMUNICATION_ERROR_FLAG
        if self.is_listen_only:
            event |= _LISTEN_ONLY_FLAG
        self._log.append(event)

    def count_no_response(self) -> None:
        self._counts[Diagnostic.NO_RESPONSES] += 1

    # The functions. A request calls these as it would call a handler's methods.

    def diagnostics(self, sub_function: int, data: bytes) -> bytes:
        """Function 8 (Application Protocol, section 6.8.1). Returns the data of the reply."""
        match sub_function:
            case Diagnostic.LOOP_BACK:
                pass
            case Diagnostic.RESTART | Diagnostic.CLEAR_COUNTERS:
                self._deferred_reset = (sub_function, data)
            case Diagnostic.CHANGE_DELIMITER:
                self.delimiter = data[0]
            case Diagnostic.LISTEN_ONLY:
                self.is_listen_only = True
                self._log.append(_ENTERED_LISTEN_ONLY)
            case Diagnostic.CLEAR_OVERRUNS:
                self._counts[Diagnostic.OVERRUNS] = 0
            case _:
                return self._value_of(sub_function).to_bytes(2)
        return data

    def get_comm_event_counter(self) -> EventCounter:
        """Function 11 (Application Protocol, section 6.9)."""
        return EventCounter(self.running_requests > 0, self._event_count % _COUNTER_MODULUS)

    def get_comm_event_log(self) -> EventLog:
        """Function 12. The newest event comes first (Application Protocol, section 6.10)."""
        busy, events = self.get_comm_event_counter()
        return EventLog(busy, events, self._value_of(Diagnostic.BUS_MESSAGES), bytes(reversed(self._log)))

    def _value_of(self, sub_function: int) -> int:
        """The counter or the register that a sub-function of function 8 reads."""
        match sub_function:
            case Diagnostic.REGISTER:
                value = self._handler.diagnostic_register
            case Diagnostic.BUS_MESSAGES:
                value = self._bus.messages - self._bus_when_cleared.messages
            case Diagnostic.BUS_ERRORS:
                value = self._bus.errors - self._bus_when_cleared.errors
            case Diagnostic.SERVER_MESSAGES:
                value = self._server_messages
            case _:
                value = self._counts[sub_function]
        return value % _COUNTER_MODULUS

    def _reset(self, sub_function: int, data: bytes) -> None:
        """Carries out a restart or a clearing of the counters (Application Protocol, section 6.8.1)."""
        self._deferred_reset = None
        self._clear_counters()
        if sub_function == Diagnostic.CLEAR_COUNTERS:
            self._handler.diagnostic_register = 0
            return
        self.is_listen_only = False
        if int.from_bytes(data) == CLEAR_LOG:
            self._log.clear()
        self._log.append(_RESTARTED)

    def _clear_counters(self) -> None:
        # Other units share the bus counts, so this unit reports how far they have risen since now.
        self._bus_when_cleared = Bus(self._bus.messages, self._bus.errors)
        self._server_messages = 0
        self._event_count = 0
        # The other counters, by the sub-function that reads each.
        self._counts: Counter[int] = Counter()
