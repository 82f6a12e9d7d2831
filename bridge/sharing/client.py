"""One client's connection. It runs on callbacks, so that a request goes to the bus in the turn it arrives.

1. Its requests are carried out one at a time, in order. So clients take turns, however much each sends.
2. It costs a bounded memory and time: it is read a kilobyte at a turn, a full queue is answered "busy", and
   it is dropped if it does not take its replies.
3. When it goes, what it has asked for is withdrawn.
"""

import asyncio
import socket
from collections import deque
from typing import Protocol

from bridge.sharing.protocol import Message, NotModbus, Splitter, framed, reply
from bridge.sharing.service import Pending, Service

MAX_QUEUED = 32
IDLE, HALF_FRAME = 600.0, 10.0

_CHUNK = 1024
_MOST_UNSENT = 16384
_FLOOD_PAUSE = 0.1


class Host(Protocol):
    def admits(self, client: "Client") -> bool: ...

    def left(self, client: "Client") -> None: ...

    def garbled(self, client: "Client") -> None: ...


class Client(asyncio.BufferedProtocol):
    _transport: asyncio.Transport

    def __init__(self, service: Service, host: Host) -> None:
        self.address = ""
        self.has_asked = False
        self._service = service
        self._host = host
        self._loop = asyncio.get_running_loop()
        self.heard_at = self._loop.time()  # when it connected, or last completed a request
        self._began_at = 0.0  # of the frame that is incomplete
        self._buffer = memoryview(bytearray(_CHUNK))
        self._splitter = Splitter()
        self._queue: deque[Message] = deque()  # the first is under way
        self._pending: Pending | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self.address = (transport.get_extra_info("peername") or ("",))[0]
        if self._host.admits(self):
            transport.set_write_buffer_limits(_MOST_UNSENT)
            # Left alone, the kernel lets each grow to megabytes.
            for option in (socket.SO_SNDBUF, socket.SO_RCVBUF):
                transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, option, _MOST_UNSENT)
        else:
            transport.abort()

    def overdue(self, now: float) -> bool:
        if self._splitter.pending:
            return now > self._began_at + HALF_FRAME
        return now > self.heard_at + IDLE

    def drop(self) -> None:
        self._transport.abort()
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._queue.clear()
        if self._pending:
            self._pending.cancel()
        self._host.left(self)

    def eof_received(self) -> None:
        self.connection_lost(None)

    def pause_writing(self) -> None:
        self.drop()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        now, fresh = self._loop.time(), not self._splitter.pending
        try:
            messages = self._splitter.feed(self._buffer[:nbytes].tobytes(), now)
        except NotModbus:
            self._host.garbled(self)
            self.drop()
            return
        if fresh or messages:
            self._began_at = now
        if not messages:
            return
        self.heard_at, self.has_asked = now, True
        queue, idle = self._queue, not self._queue
        queue.extend(messages)
        if len(queue) > MAX_QUEUED:
            excess = [queue.pop() for _ in range(len(queue) - MAX_QUEUED)][::-1]
            self._transport.pause_reading()
            self._loop.call_later(_FLOOD_PAUSE, self._transport.resume_reading)
            self._transport.write(b"".join(framed(it, self._service.overflow(it)) for it in excess))
        if idle:
            self._next()

    def _next(self) -> None:
        if not self._queue:
            return
        outcome = self._service.start(self._queue[0], self._forward)
        if isinstance(outcome, bytes):
            self._answer(outcome)
        else:
            self._pending = outcome
            outcome.add_done_callback(self._done)

    def _forward(self, data: bytes) -> None:
        if self._queue and self._pending:
            self._answer(reply(self._queue[0].pdu, data))
            self._pending.remove_done_callback(self._done)
            self._pending = None

    def _done(self, pending: Pending) -> None:
        self._pending = None
        if pending.cancelled():
            return
        if self._queue:
            self._answer(self._service.finish(self._queue[0], pending))
        else:
            pending.exception()  # nobody is left to tell

    def _answer(self, pdu: bytes) -> None:
        message = self._queue.popleft()
        if self._transport.is_closing():
            self._queue.clear()
            return
        self._transport.write(framed(message, pdu))
        if self._queue:
            # In a turn of its own: answers that need no wire must not hold the loop either.
            self._loop.call_soon(self._next)
