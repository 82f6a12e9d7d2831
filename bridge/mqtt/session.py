"""One connection to the broker, from dialling to its end. It is never used twice.

This is the only module that reaches into aiomqtt, for its paho client and its blocking connect step.
aiomqtt's public interface has no way to:

- give up a connect that hangs in its thread, which then holds up the process's exit;
- close the socket after a failed connect, or to a stalled broker;
- learn that the broker hung up before its CONNACK, or how many messages the CONNACK allows in flight;
- keep a socket that has just closed from being handed to the selector;
- survive a message whose topic it finds invalid, or see that the broker refused one;
- keep many messages in flight without a task for each, which a thousand events a second cannot afford.
"""

import asyncio
import contextlib
import logging
import math
import queue
import socket
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import aiomqtt

from bridge.config.settings import MqttSettings
from bridge.mqtt.dialling import Lost, Refused, client_id, dial_failure, port, tls_context
from bridge.mqtt.race import race
from bridge.mqtt.topics import Topics

log = logging.getLogger(__name__)

# Messages sent together share a turn of the event loop. This many hold it for about a millisecond.
BATCH = 16
CONNECT_TIMEOUT = 15.0
_REPLY_TIMEOUT = 30.0
_LOGIN_REFUSED = (134, 135)
_QUOTA_EXCEEDED = 151

Receiver = Callable[[str, bytes, bool], None]


class Publish(NamedTuple):
    topic: str
    payload: str | bytes
    qos: int = 0
    retain: bool = False


class _LastError(logging.Handler):
    """paho gives a socket's error, such as a TLS alert, to its log alone."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


@dataclass(slots=True)
class _Flight:
    """A batch on its way."""

    done: asyncio.Future[None]
    left: int

    def land(self) -> None:
        self.left -= 1
        if not self.left and not self.done.done():
            self.done.set_result(None)


class Session(aiomqtt.Client):
    def __init__(self, settings: MqttSettings, receive: Receiver) -> None:
        self._last_error = _LastError()
        quiet = logging.Logger("paho", logging.ERROR)
        quiet.addHandler(self._last_error)
        version5 = settings.protocol == "5"
        super().__init__(
            settings.host,
            port(settings),
            username=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            identifier=client_id(settings),
            protocol=aiomqtt.ProtocolVersion.V5 if version5 else aiomqtt.ProtocolVersion.V311,
            # A clean session, so that no command waits in the broker for the bridge to return.
            clean_session=None if version5 else True,
            clean_start=True if version5 else 3,
            will=aiomqtt.Will(Topics(settings.base_topic).status, "offline", qos=1, retain=True),
            keepalive=math.ceil(settings.keepalive),
            # A finite timeout costs a task for each call, and on Python 3.11 can swallow a cancellation.
            timeout=math.inf,
            max_inflight_messages=0,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=quiet,
        )
        self.accepted = False
        self._tls = settings.tls
        self._receive = receive
        self._event_loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[Lost] = self._event_loop.create_future()
        self._quota = 65535
        self._backlog: deque[tuple[Publish, _Flight]] = deque()
        self._unwritten: list[_Flight] = []
        self._unacknowledged: dict[int, tuple[str, _Flight]] = {}
        self._denied = False
        self._dialled: queue.SimpleQueue[Lost | None] = queue.SimpleQueue()
        self._dialling = False
        self._abandoned = False
        self._client.on_connect = self._answered
        self._client.on_disconnect = self._hung_up
        self._client.on_message = self._received
        self._client.on_publish = self._acknowledged
        self._client.on_socket_register_write = self._write_soon

    async def run(self, work: Callable[["Session"], Awaitable[None]]) -> None:
        """Connects, does `work` and says goodbye, or raises `Lost`. Any other end sets off the will."""
        try:
            await race(self._until_hung_up(), self._until_broken(), self._converse(work))
        except aiomqtt.MqttError as error:
            raise Lost(f"the connection failed: {error.__cause__ or error}") from None
        finally:
            self._abandoned = True
            self._dialled.put(None)
            if not self._dialling:
                self._close_soon()
                await asyncio.sleep(0)

    def send(self, batch: Sequence[Publish]) -> asyncio.Future[None]:
        """Messages go out in the order given, across calls too.

        The future ends when all are written, or at QoS 1 acknowledged. If the link drops it never does.
        """
        flight = _Flight(self._event_loop.create_future(), len(batch))
        self._backlog.extend((message, flight) for message in batch)
        self._pump()
        return flight.done

    async def deliver(self, messages: Sequence[Publish]) -> None:
        """Sends any number of messages, letting other work run between batches."""
        for start in range(0, len(messages), BATCH):
            await self.send(messages[start : start + BATCH])

    async def listen(self, *filters: str) -> list[str]:
        """Subscribes, and returns the filters that the broker refused.

        QoS 0 is as safe as QoS 1 in a clean session. It never repeats a command, and a burst does not
        overflow the broker's queue of unacknowledged messages.
        """
        async with asyncio.timeout(_REPLY_TIMEOUT):
            codes: Sequence[Any] = await self.subscribe([(each, 0) for each in filters])
        return [each for each, code in zip(filters, codes, strict=False) if code.is_failure]

    def _pump(self) -> None:
        """Hands messages to paho, as far as the broker's limit on unacknowledged ones allows."""
        while self._backlog and not (self._backlog[0][0].qos and len(self._unacknowledged) >= self._quota):
            message, flight = self._backlog.popleft()
            try:
                info = self._client.publish(*message)
            except ValueError as error:
                log.debug("cannot publish to %.200r: %s", message.topic, error)
                flight.land()
                continue
            if info.rc:
                self._end(Lost("the connection was lost"))
            elif message.qos:
                self._unacknowledged[info.mid] = message.topic, flight
            else:
                self._unwritten.append(flight)

    def _acknowledged(self, _paho: Any, _userdata: Any, mid: int, reason: Any, _properties: Any) -> None:
        topic, flight = self._unacknowledged.pop(mid)
        if reason.value == _QUOTA_EXCEEDED:  # it has not taken the message, but may later
            self._end(Lost(f"it refused a message ({reason})"))
            return
        if reason.is_failure and not self._denied:
            self._denied = True
            log.warning("the broker refused a message to %.200r (%s); check its ACL", topic, reason)
        flight.land()
        self._pump()

    async def _converse(self, work: Callable[["Session"], Awaitable[None]]) -> None:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self.__aenter__()
            await work(self)
            self._client.on_disconnect = self._on_disconnect
            async with asyncio.timeout(1):
                await self.__aexit__(None, None, None)
        except TimeoutError:
            raise Lost("it does not answer") from None

    async def _until_hung_up(self) -> None:
        raise await self._ended

    async def _until_broken(self) -> None:
        """No message reaches aiomqtt's iterator, but an error in reading the socket does."""
        try:
            await anext(self.messages)
        except aiomqtt.MqttError as error:
            if error.__cause__:
                raise

    def _end(self, cause: Lost) -> None:
        if not self._ended.done():
            self._ended.set_result(cause)

    def _client_connect(self) -> None:
        """Runs in asyncio's executor, which is joined at exit, so the waiting is left to a daemon thread."""
        self._dialling = True
        threading.Thread(target=self._dial, name="mqtt-connect", daemon=True).start()
        if failure := self._dialled.get():
            raise failure

    def _dial(self) -> None:
        failure = None
        try:
            if self._tls:
                # Read for each attempt, so that a renewed certificate needs no restart.
                self._client.tls_set_context(tls_context(self._tls))
            super()._client_connect()
        except Exception as error:
            failure = dial_failure(error)
        self._dialling = False
        self._dialled.put(failure)
        if self._abandoned:
            self._close_soon()

    def _close_soon(self) -> None:
        # Queued behind aiomqtt's own call that adds the socket to the selector. The loop may be gone.
        with contextlib.suppress(RuntimeError):
            self._event_loop.call_soon_threadsafe(self._client._sock_close)

    def _write_soon(self, *_: object) -> None:
        if self.accepted:
            self._event_loop.call_soon(self._write)
        else:
            self._event_loop.call_soon_threadsafe(self._write)

    def _write(self) -> None:
        if self._abandoned:
            return
        # Given the callback, paho builds a dummy acknowledgement for each QoS 0 message, at great cost.
        self._client.on_publish = None
        self._cork(True)
        self._client.loop_write()
        self._cork(False)
        self._client.on_publish = self._acknowledged
        if not self._client.want_write():
            while self._unwritten:
                self._unwritten.pop().land()
        elif sock := self._client.socket():
            self._event_loop.add_writer(sock.fileno(), self._write)

    def _cork(self, on: bool) -> None:
        """paho writes each message by itself. Corked, a batch is one segment, and wakes the broker once."""
        sock = self._client.socket()
        if hasattr(socket, "TCP_CORK") and isinstance(sock, socket.socket):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)

    def _answered(self, paho: Any, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.value in _LOGIN_REFUSED:
            self._end(Refused(f"it refused the login ({reason}); check mqtt.username and the password"))
        elif reason.is_failure:
            self._end(Refused(f"it refused the connection ({reason})"))
        else:
            self.accepted = True
            self._quota = getattr(properties, "ReceiveMaximum", self._quota)
            self._on_connect(paho, userdata, flags, reason, properties)

    def _hung_up(self, _paho: Any, _userdata: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if self.accepted:
            told = flags.is_disconnect_packet_from_server or reason == "Keep alive timeout"
            self._end(Lost(f"the connection was lost ({reason})" if told else "the connection was lost"))
        elif "ALERT" in self._last_error.text:
            self._end(Refused("it refused the client certificate; check mqtt.tls.cert_file and key_file"))
        else:
            hint = "whether it wants a client certificate" if self._tls else "whether it needs mqtt.tls"
            self._end(Lost(f"it hung up without answering; check mqtt.port, mqtt.protocol and {hint}"))

    def _received(self, _paho: Any, _userdata: Any, message: Any) -> None:
        """Each message is handled as it is read, so none queue up here."""
        try:
            if not self._abandoned:
                self._receive(message.topic, message.payload, bool(message.retain))
        except UnicodeDecodeError:
            log.debug("ignored a message whose topic is not UTF-8")
        except Exception:
            log.exception("a message could not be handled")
