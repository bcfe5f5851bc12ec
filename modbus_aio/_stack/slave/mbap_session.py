"""A session with MBAP framing, as on Modbus TCP."""

from ..errors import GatewayPathUnavailable
from ..framing.frame import Fault, Frame
from ..link.unit_ids import BROADCAST
from ..log import logger
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.request import exception_pdu
from .session import Session, SessionState


class MbapSession(Session):
    """Serves a client that may have several requests pending, and sends each reply as soon as it is ready.

    A reply carries its request's transaction id and unit id (Messaging on TCP/IP, section 3.1.3).
    """

    def frame_received(self, frame: Frame) -> None:
        if self._finishing:
            return
        units = self._units
        units.bus.messages += 1
        self.last_used = frame.time
        busy = len(self._pending) >= self._max_pending
        if responder := units.responders.get(frame.unit):
            outcome = responder.answer(self._client, frame.unit, frame.pdu, busy)
            if type(outcome) is bytes and outcome[0] < EXCEPTION_FLAG:
                # A normal reply that is ready is the usual case. Sending it here saves two calls.
                self.link.send(frame.unit, outcome, frame.transaction, frame.time)
            else:
                self._handle_outcome(frame, outcome)
        elif frame.unit == BROADCAST and units.hears_broadcasts:
            self._broadcast(frame)
        elif frame.unit in units.aliases:
            # The unit is asked under its own id, so that an authorisation rule for that id applies.
            unit = units.aliases[frame.unit]
            self._handle_outcome(frame, units.responders[unit].answer(self._client, unit, frame.pdu, busy))
        else:
            # We answer 0A, as a gateway does that has no path (Messaging on TCP/IP, section 4.4.2.5).
            self._handle_outcome(frame, exception_pdu(frame.pdu[0], GatewayPathUnavailable.code))

    def damage_received(self, frame: Frame) -> None:
        if frame.fault is None or frame.fault is Fault.STRAY:
            return
        self._units.bus.errors += 1
        if frame.fault is Fault.PROTOCOL:
            # A frame of another protocol is dropped without a reply (Messaging on TCP/IP, section 4.4.2.2).
            return
        # After any other fault, we cannot tell where a stream's next frame begins. That does not matter
        # with UDP, where each datagram begins one, or if the client will send no more.
        if self.link.endpoint.medium != "udp" and self.state is not SessionState.HALF_CLOSED:
            logger.info("closing the connection of %s: %s", self.link.peer, frame.fault.value)
            self.finish()

    def _reply(self, request: Frame, pdu: bytes) -> None:
        self.link.send(request.unit, pdu, request.transaction, request.time)
