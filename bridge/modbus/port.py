"""Frames out of an open link and frames in, with an adapter's echo taken off."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Protocol

from bridge.faults import Fault
from bridge.modbus.framing import Frame, Framer, Noise
from bridge.modbus.line import Line
from bridge.modbus.links.link import Link

log = logging.getLogger(__name__)

_QUIET = 0.03  # longer than a USB adapter holds bytes back
_QUIET_MID_FRAME = 0.25  # for a frame that is expected, and so is more likely slow than noise
_ABANDONED = 1.0
_NO_ECHO_AFTER = 4  # requests in a row that were answered with neither an echo nor noise

Tap = Callable[[bool, Frame | Noise], None]  # told of everything sent (True) and received (False)


class Owner(Protocol):
    def bytes_received(self, data: bytes, at: float) -> Frame | None:
        """The frame, if they are the very one that is awaited, and so need no framing."""

    def frame_received(self, frame: Frame) -> None: ...

    def noise_received(self, noise: Noise) -> None: ...

    def line_quiet(self) -> None:
        """Noise or part of a frame came, and then nothing."""

    def expects(self, head: bytes) -> bool:
        """Whether an RTU frame that starts like this is awaited."""


class Port:
    def __init__(
        self, name: str, link: Link, framer: Framer, line: Line | None, echo: bool, owner: Owner
    ) -> None:
        self._link = link
        self.heard_at = -math.inf
        self.taps: list[Tap] = []
        self._framer = framer
        self._owner = owner
        self._quiet = _QUIET + (line.time(8) if line else 0)
        self._loop = asyncio.get_running_loop()
        self._quiet_timer: asyncio.TimerHandle | None = None
        self._echo_configured = echo
        self._echo_seen = False
        self._unechoed = 0
        self._sent = b""
        self._noisy = False  # since the last request
        self._echo_fault = Fault(log, f"bus {name}")

    def opened(self) -> None:
        self._echo_seen, self._unechoed = False, 0

    def closed(self) -> None:
        self._deliver(self._framer.drain())

    def send(self, unit: int, pdu: bytes, transaction: int) -> None:
        raw = self._sent = self._framer.encode(unit, pdu, transaction)
        # The reply to 05 or 06 is a copy of the request. Only an adapter known to echo sends two.
        # Where it is known not to, a copy of any other request is another master's.
        possible = self._unechoed < _NO_ECHO_AFTER and (self._echo_seen or pdu[0] not in (5, 6))
        watch, self._noisy = self._echo_configured or possible, False
        self._framer.echo = Frame("echo", unit, pdu, raw) if watch else None
        self._link.send(raw)
        for tap in self.taps[:]:
            number = transaction if self._framer.numbered else None
            tap(True, Frame("request", unit, pdu, raw, number, self._loop.time()))

    def answered(self) -> None:
        """The request just sent has its reply, so an echo that has not come is not coming."""
        if self._framer.echo:
            self._framer.echo = None
            self._unechoed += not self._noisy
            if self._echo_configured and not self._echo_seen:
                self._echo_fault.start("`echo` is set but the adapter does not echo; writes will time out")

    def _is_ours(self, request: Frame) -> bool:
        """With our transaction id, it is an echo even where none was expected any more."""
        return self._framer.numbered and request.raw == self._sent

    def _echoed(self) -> None:
        self._echo_seen, self._unechoed = True, 0
        if self._echo_configured:
            self._echo_fault.end("the adapter echoes")
        else:
            self._echo_fault.start("the adapter echoes each request; set `echo: true` on this bus")

    def settle(self) -> None:
        self._deliver(self._framer.settle())

    def received(self, data: bytes) -> None:
        self.heard_at = now = self._loop.time()
        if awaited := self._owner.bytes_received(data, now):
            self._deliver([awaited])
            return
        found = self._framer.feed(data, now)
        if self._link.datagrams and self._framer.numbered:
            found += self._framer.drain()
        self._deliver(found)
        if self._framer.pending or (found and isinstance(found[-1], Noise)):
            self._watch_until(now + self._quiet)

    def _watch_until(self, when: float) -> None:
        if self._quiet_timer:
            if self._quiet_timer.when() <= when:
                return
            self._quiet_timer.cancel()
        self._quiet_timer = self._loop.call_at(when, self._check_quiet, when)

    def _check_quiet(self, now: float) -> None:
        self._quiet_timer = None
        pending = self._framer.pending
        slow_frame = pending and (self._framer.numbered or self._owner.expects(pending))
        quiet_at = self.heard_at + (_QUIET_MID_FRAME if slow_frame else 0) + self._quiet
        if now < quiet_at:
            self._watch_until(quiet_at)
            return
        self._deliver(self._framer.drain() if now >= self.heard_at + _ABANDONED else self._framer.settle())
        self._owner.line_quiet()
        if self._framer.pending:
            self._watch_until(self.heard_at + _ABANDONED)

    def _deliver(self, found: list[Frame | Noise]) -> None:
        for item in found:
            for tap in self.taps[:]:
                tap(False, item)
            if isinstance(item, Noise):
                self._noisy = True
                self._owner.noise_received(item)
            elif item.kind == "echo" or (item.kind == "request" and self._is_ours(item)):
                self._echoed()
            else:
                self._owner.frame_received(item)
