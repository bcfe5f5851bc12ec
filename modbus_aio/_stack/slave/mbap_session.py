"""A client that speaks MBAP: its requests carry ids, and may be pipelined."""

from ..errors import GatewayPathUnavailable
from ..framing.frame import Fault, Frame
from ..link.unit_ids import BROADCAST
from ..log import logger
from ..pdu.function import EXCEPTION_FLAG
from ..pdu.request import exception_pdu
from .session import Session


class MbapSession(Session):
    def frame_received(self, frame: Frame) -> None:
        if self._finishing:
            return
        units = self._units
        units.bus.messages += 1
        self.last_used = frame.time
        if responder := units.responders.get(frame.unit):
            busy = len(self._pending) >= self._max_pending
            outcome = responder.answer(self._client, frame.unit, frame.pdu, busy)
            if type(outcome) is bytes and outcome[0] < EXCEPTION_FLAG:
                self.link.send(frame.unit, outcome, frame.transaction, frame.time)
            else:
                self._conclude(frame, outcome)
        elif frame.unit == BROADCAST and units.hears_broadcasts:
            self._broadcast(frame)
        elif (unit := units.aliases.get(frame.unit)) is not None:
            # Under its own id, so that a policy for that id holds.
            busy = len(self._pending) >= self._max_pending
            self._conclude(frame, units.responders[unit].answer(self._client, unit, frame.pdu, busy))
        else:
            self._conclude(frame, exception_pdu(frame.pdu[0], GatewayPathUnavailable.code))

    def damage_received(self, frame: Frame) -> None:
        if frame.fault is Fault.STRAY or not frame.fault:
            return
        self._units.bus.errors += 1
        if frame.fault is not Fault.PROTOCOL and self.link.endpoint.medium != "udp" and not self.half_closed:
            logger.info("closing the connection of %s: %s", self.link.peer, frame.fault.value)
            self.finish()

    def _reply(self, request: Frame, pdu: bytes) -> None:
        self.link.send(request.unit, pdu, request.transaction, request.time)
