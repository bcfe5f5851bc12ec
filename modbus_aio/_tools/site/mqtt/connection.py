"""One connection to the broker.

aiomqtt takes a refusal for an acknowledgement, connects in a thread that cannot be stopped, and needs a loop
with `add_reader`, which Windows' lacks. So its client runs on an asyncio transport here, and tells of each
answer. That takes private methods of aiomqtt and of paho, which is why both are pinned.
"""

import asyncio
import hashlib
import logging
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from ...._stack.framing.timing import Timing
from ...._stack.link.endpoint import Endpoint
from ...._stack.transports.sockets import describe, open_socket
from ..settings import MqttSettings
from .refusals import HangUps, Outline, Refusal, refusal_of
from .stream import Stream
from .topics import topic_of

# In seconds. A broker that has fallen silent is given up after twice the keepalive.
_KEEPALIVE = 15
_PATIENCE = 10.0
# How many messages may await their answers. An MQTT 5 broker may ask for fewer, and an older one cannot ask.
_WINDOW, _OLD_WINDOW = 100, 20
_PUBLISH_HEADER = 10
_UNSUPPORTED_VERSION = 0x84


class Lost(Exception):
    """The connection could not be made, or has ended. The message is the cause."""


class Rejected(Lost):
    """The broker is there, but one side does not accept the other."""


class MaybeOlder(Lost):
    """The broker behaved as one does that lacks this version of MQTT."""


Answered = Callable[[Refusal | None], None]
# Takes the topic, the payload and the retain flag.
Heard = Callable[[str, bytes, bool], None]


class Connection(aiomqtt.Client):
    """Used once: `open`, then `close` whatever came of that. `lost` gets the cause of its end."""

    def __init__(self, settings: MqttSettings, heard: Heard, hang_ups: HangUps, *, version_5: bool) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password,
            # Every broker takes 23 letters and digits.
            identifier="modbusaio" + hashlib.sha256(settings.topic.encode()).hexdigest()[:14],
            protocol=aiomqtt.ProtocolVersion.V5 if version_5 else aiomqtt.ProtocolVersion.V311,
            clean_session=None if version_5 else True,
            will=aiomqtt.Will(topic_of(settings.topic, "status"), b"offline", qos=1, retain=True),
            keepalive=_KEEPALIVE,
            max_inflight_messages=0,
            timeout=_PATIENCE,
            # It would warn of many pending calls and of late answers, which are no faults here.
            logger=logging.Logger("unheard", logging.CRITICAL),
        )
        self.version_5 = version_5
        self.lost: asyncio.Future[Lost] = self._loop.create_future()
        # A message that arrives now has left the broker after this time, since TCP keeps the order.
        self.current_as_of = self._loop.time()
        self._settings, self._heard, self._hang_ups = settings, heard, hang_ups
        self._stream = Stream(self._read, self._on_stream_lost)
        self._accepted = False
        self._greeted = asyncio.Event()
        self._turn, self._window = asyncio.Lock(), asyncio.Semaphore(0)
        self._largest_packet = float("inf")
        self._unanswered: dict[int, tuple[Outline, Answered, float]] = {}
        self._just_refused: Outline | None = None
        self._all_answered = asyncio.Event()
        self._client.disable_logger()
        self._client.on_socket_open = self._client.on_socket_close = None
        self._client.on_socket_unregister_write = self._client.on_publish = None
        vars(self._client).update(_create_socket=lambda: self._stream, _handle_pubackcomp=self._on_answer)

    async def open(self) -> None:
        settings = self._settings
        # Of an endpoint, only its address and its times count here.
        endpoint = Endpoint(
            "tcp", "mbap", "tcp", settings.host, settings.port, Timing(0), connect_timeout=_PATIENCE
        )
        stream: Any = self._stream
        try:
            async with asyncio.timeout(_PATIENCE):
                await open_socket(endpoint, settings.tls, lambda: stream)
                self._client_connect()
                await self._greeted.wait()
        except TimeoutError:
            raise Lost(f"no answer within {_PATIENCE:g} s") from None
        except (OSError, ValueError) as error:
            raise _loss(error) from None
        if self.lost.done():
            raise self.lost.result()
        self._misc_task = asyncio.create_task(self._misc_loop())

    async def close(self) -> None:
        """The broker sends the will, unless `say_goodbye` came first."""
        self._end(Lost("closed"))
        if self._misc_task:
            self._misc_task.cancel()
            await asyncio.wait([self._misc_task])
        await self._stream.abort()

    def say_goodbye(self) -> None:
        self._client.disconnect()
        self._write()

    async def listen(self, topic: str, *, keep_retain_flag: bool = False) -> Refusal | None:
        """At QoS 0, so that nothing comes twice."""
        sent_at = self._loop.time()
        options = SubscribeOptions(qos=0, retainAsPublished=keep_retain_flag) if self.version_5 else None
        answer: Any = (await self.subscribe(topic, options=options))[0]
        self.current_as_of = max(self.current_as_of, sent_at)
        return Refusal(str(answer).lower()) if answer.is_failure else None

    async def ping(self) -> None:
        """Returns when all has come that the broker had sent before. paho keeps real pings to itself."""
        sent_at = self._loop.time()
        await self.unsubscribe("none")
        self.current_as_of = max(self.current_as_of, sent_at)

    async def send(self, topic: str, payload: bytes, answered: Answered, *, retain: bool = False) -> None:
        """Publishes at QoS 1, and waits only for room in the window. Senders take turns."""
        message = Outline(topic, len(topic.encode()) + len(payload) + _PUBLISH_HEADER)
        refusal = self._hang_ups.refusal(message)
        if message.size > self._largest_packet:
            refusal = Refusal(f"it takes at most {self._largest_packet} bytes", final=True)
        if refusal:
            answered(refusal)
            return
        async with self._turn:
            if alone := self._hang_ups.suspects(message):
                await self.settle()
            await self._window.acquire()
            number = self._client.publish(topic, payload, 1, retain).mid
            self._unanswered[number] = message, answered, self._loop.time()
            self._all_answered.clear()
            if alone:
                await self.settle()

    async def settle(self) -> None:
        """Waits until the broker has answered all that was sent."""
        if self._unanswered:
            await self._all_answered.wait()

    def _read(self) -> None:
        try:
            while self._stream.pending() and not self.lost.done():
                if self._client.loop_read():
                    self._end(Lost("its answer is not MQTT"))
        except Exception as error:  # paho raises all kinds at a packet that it does not expect.
            self._end(Lost(f"its answer cannot be read: {error!r}"))

    def _write(self) -> None:
        if not self.lost.done():
            self._client.loop_write()
            self._stream.flush()

    def _end(self, cause: Lost) -> None:
        if not self.lost.done():
            self.lost.set_result(cause)
        self._greeted.set()

    def _on_stream_lost(self, error: Exception | None) -> None:
        cause = _loss(error) if error else Lost("it closed the connection")
        if not isinstance(error, TimeoutError):
            self._note_hang_up()
        self._end(cause if self._accepted or isinstance(cause, Rejected) else MaybeOlder(*cause.args))

    def _note_hang_up(self) -> None:
        if not self.lost.done():
            # A broker may refuse a message and then hang up, which is no fault of the next.
            unanswered = [message for message, *_ in self._unanswered.values()]
            self._hang_ups.hung_up([self._just_refused] if self._just_refused else unanswered)

    # paho's callbacks.

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon(self._write)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: Any, properties: Any = None) -> None:
        if code.is_failure:
            kind = MaybeOlder if code.value == _UNSUPPORTED_VERSION else Rejected
            self._end(kind(f"it refuses the connection: {str(code).lower()}"))
            return
        window = min(getattr(properties, "ReceiveMaximum", _WINDOW), _WINDOW)
        self._window = asyncio.Semaphore(window if self.version_5 else _OLD_WINDOW)
        self._largest_packet = getattr(properties, "MaximumPacketSize", self._largest_packet)
        self._accepted = True
        self._greeted.set()

    def _on_disconnect(self, client: Any, data: Any, flags: Any, code: Any, properties: Any = None) -> None:
        cause = str(code).lower()
        if flags.is_disconnect_packet_from_server:
            self._note_hang_up()
            cause = f"it closed the connection: {cause}"
        self._end(Lost(cause))

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        with suppress(UnicodeDecodeError):
            self._heard(message.topic, message.payload, bool(message.retain))

    def _on_answer(self, kind: str) -> int:
        """Reads a PUBACK in paho's place, which takes mosquitto's "too large" for a broken packet."""
        client: Any = self._client
        packet = client._in_packet["packet"]
        if sent := self._unanswered.pop(mid := int.from_bytes(packet[:2]), None):
            client._do_on_publish(mid, None, None)
            self._window.release()
            if not self._unanswered:
                self._all_answered.set()
            message, answered, sent_at = sent
            self.current_as_of = max(self.current_as_of, sent_at)
            refusal = refusal_of(packet[2] if len(packet) > 2 else 0)
            self._just_refused = message if refusal else None
            if not refusal:
                self._hang_ups.taken(message)
            answered(refusal)
        return 0


def _loss(error: Exception) -> Lost:
    return (Rejected if isinstance(error, ssl.SSLError) else Lost)(describe(error))
