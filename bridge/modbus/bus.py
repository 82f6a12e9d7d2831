"""The one owner of a link: one request in flight, and every frame accounted for.

1. A frame is the reply only if all of it fits the request: unit, function, size, echoed fields, and the
   transaction id where there is one. Where there is none, it must not be a possible late reply.
2. Otherwise it is an upload, if its unit declares that shape, or it is counted and dropped.
3. A read that an upload could answer is never sent, so the two cannot be confused.
4. A request that has an effect is sent again only when the unit has said that it did nothing.
"""

import asyncio
import math
from dataclasses import dataclass

from bridge.modbus.dispatch import Dispatcher
from bridge.modbus.errors import BusError, LinkDown, NoReply, Refused
from bridge.modbus.framing import Frame, Framer, Noise
from bridge.modbus.jobs import Job, Policy, Priority
from bridge.modbus.line import Line
from bridge.modbus.link import Link
from bridge.modbus.pacing import Pacer
from bridge.modbus.pdu import EXCEPTION_BIT, EXCEPTION_TEXTS, Request
from bridge.modbus.port import Port
from bridge.modbus.unit import Counters, Unit

_DEFAULT_TIMEOUT = 1.0
_BUSY, _GATEWAY_SILENCE = 6, (10, 11)
_BUSY_PAUSE = 0.1
_STALE_AFTER = 4  # timeouts in a row
_WITNESSES = 3
_SHORTEST_FRAME = 4


@dataclass(frozen=True, slots=True)
class Options:
    line: Line | None = None
    timeout: float | None = None
    retries: int = 2
    delay: float = 0.0
    late_reply: float | None = None
    echo: bool = False
    passive: bool = False


@dataclass(slots=True)
class _Flight:
    job: Job
    transaction: int
    sent_at: float
    timer: asyncio.TimerHandle
    noise: bytes = b""
    noise_at: float | None = None
    doubted: bool = False


class Bus:
    def __init__(self, name: str, link: Link, framer: type[Framer], options: Options) -> None:
        self.name = name
        self.framer = framer
        self.options = options
        self.timeout = options.timeout or _DEFAULT_TIMEOUT
        self.counters = Counters()
        self.noise_bytes = 0
        self.units: dict[int, Unit] = {}
        self.pacer = Pacer(options.line, framer, options.delay)
        self.dispatcher = Dispatcher(name, self.pacer)
        self.port = Port(name, link, framer, options.line, options.echo, self)
        self._loop = asyncio.get_running_loop()
        self._flight: _Flight | None = None
        self._wake: asyncio.Handle | None = None
        self._transaction = 0
        self.started_at = self._moved_at = self._loop.time()
        self._noise_run, self._damage_seen, self._damage_counted = 0, False, False
        self._unanswered = 0
        self._witnesses: dict[Unit, None] = {}  # the last few units to answer a read, in order

    async def run(self) -> None:
        try:
            await self.port.run()
        finally:
            self.link_closed()
            self.link_down("the bus has stopped")

    def unit(self, number: int) -> Unit:
        if number not in self.units:
            window = self.options.late_reply
            self.units[number] = Unit(number, max(2.0, 2 * self.timeout) if window is None else window)
        return self.units[number]

    @property
    def stalled(self) -> bool:
        """Requests wait, and none has been sent or failed for far longer than any rule holds one back."""
        limit = 60 + 3 * self.timeout + (self.options.late_reply or 0) + self.options.delay
        return bool(self._flight or self.dispatcher.jobs) and self._loop.time() - self._moved_at > limit

    def transact(self, request: Request, policy: Policy) -> asyncio.Future[bytes]:
        """The data of the reply, or a BusError. Cancelling withdraws a request that has not been sent."""
        unit = self.unit(request.unit)
        if self.options.passive:
            raise ValueError("a passive bus never transmits")
        if request.function == 3 and 2 * request.count in unit.traits.upload_sizes:
            raise ValueError("an upload could be taken for the reply to this read")
        future: asyncio.Future[bytes] = self._loop.create_future()
        if self.port.down:
            future.set_exception(LinkDown(self.port.down))
        else:
            if not self._flight and not self.dispatcher.jobs:
                self._moved_at = self._loop.time()
            self.dispatcher.jobs.add(Job(request, policy, unit, future))
            self._pump()
        return future

    # Sending

    def _pump(self) -> None:
        if self._flight or not self.port.is_open:
            return
        if self._wake:
            self._wake.cancel()
            self._wake = None
        now = self._loop.time()
        chosen = self.dispatcher.next(now, self.pacer.free_at(self.port.heard_at, bool(self.port.pending)))
        if isinstance(chosen, Job):
            self._send(chosen, now)
        elif chosen != math.inf:
            self._wake = self._loop.call_at(max(chosen, now + 1e-5), self._pump)

    def _pump_soon(self) -> None:
        """After whoever awaits the last reply has run, so that a command's next step is not overtaken."""
        if self.dispatcher.jobs:
            self._loop.call_soon(self._pump)

    def _send(self, job: Job, now: float) -> None:
        request = job.request
        self._transaction = self._transaction % 0xFFFF + 1
        timer = self._loop.call_at(now + self.pacer.duration(request, self._wait(job)), self._timed_out)
        self._flight = _Flight(job, self._transaction, now, timer)
        self._moved_at = now
        self._noise_run, self._damage_seen, self._damage_counted = 0, False, False
        self.port.send(request.unit, request.pdu, self._transaction)
        self.counters.requests += 1
        job.unit.counters.requests += 1
        self._count_line_time(job.unit, len(request.pdu))

    def _wait(self, job: Job) -> float:
        """A quick unit's lost reply need not idle the line for the whole timeout, but for the last try."""
        may_hurry = self.options.line and self.options.timeout is None and len(job.unit.reads) > 2
        tries_again = not job.policy.once and not job.policy.probe and job.failures < self.options.retries
        if job.policy.brief or (may_hurry and tries_again and not job.request.writes):
            return self._lag(job.unit, unknown=0.025)
        return self.timeout

    def _lag(self, unit: Unit, unknown: float) -> float:
        return min(self.timeout, 4 * unit.reads.slow(unknown) + 0.1)

    def _count_line_time(self, unit: Unit | None, pdu_size: int) -> None:
        if line := self.options.line:
            time = self.pacer.wire_time(pdu_size) + line.silence
            self.counters.line_time += time
            if unit:
                unit.counters.line_time += time

    def _count(self, unit: Unit | None, counter: str) -> None:
        for counters in (self.counters, unit.counters) if unit else (self.counters,):
            setattr(counters, counter, getattr(counters, counter) + 1)

    # Receiving

    def frame_received(self, frame: Frame) -> None:
        unit, flight, pdu = self.units.get(frame.unit), self._flight, frame.pdu
        self._count_line_time(unit, len(pdu))
        self._noise_run, self._damage_seen, self._damage_counted = 0, False, False
        self._unanswered = 0
        if frame.kind == "request":
            self._count(unit, "stray_frames")
            if unit and pdu[0] == 3 and (size := 2 * int.from_bytes(pdu[3:])) in unit.traits.upload_sizes:
                unit.overheard[size] = frame.at + self.timeout
        elif unit and pdu[0] == 3 and pdu[1] in unit.traits.upload_sizes:
            self._count(unit, "uploads")
            self.port.link.confirm()
            self.pacer.unasked(frame.unit, len(frame.raw), frame.at)
            unit.on_upload(pdu[2:], frame.at, frame.at < unit.overheard.get(pdu[1], -math.inf))
        else:
            self._reply_received(frame, unit, flight if flight and self._fits(frame, flight) else None)
        self._pump_soon()

    def _fits(self, frame: Frame, flight: _Flight) -> bool:
        request, pdu = flight.job.request, frame.pdu
        return (
            frame.unit == request.unit
            and frame.at >= flight.sent_at
            and frame.transaction in (None, flight.transaction)
            and (pdu.startswith(request.reply_head) or pdu[0] == request.function | EXCEPTION_BIT)
        )

    def _reply_received(self, frame: Frame, unit: Unit | None, flight: _Flight | None) -> None:
        owed = bool(unit and unit.late)
        late = False
        if unit and owed:
            asked = flight.job.request if flight else None
            late = unit.late.claims(frame.pdu, asked, frame.at, self._lag(unit, unknown=self.timeout))
        if flight and (not late or flight.job.policy.probe):
            if late:
                flight.job.unit.late.owe(flight.job.request, frame.at, silent=False)
            self._answered(flight, frame, clean=not owed)
            return
        self._count(unit, "stray_frames")
        if unit and late:
            if flight:
                flight.doubted = True
            unit.answered_at = frame.at
            unit.on_news()
        elif frame.pdu[0] in (3, 4):
            # It may be an uploader that the config does not name. Its frames need their room all the same.
            self.pacer.unasked(frame.unit, len(frame.raw), frame.at)

    def _answered(self, flight: _Flight, frame: Frame, clean: bool) -> None:
        job = self._land(flight, answered=True)
        request, unit = job.request, job.unit
        self.port.answered()
        self.port.link.confirm()
        code = frame.pdu[1] if frame.pdu[0] & EXCEPTION_BIT else None
        if code is not None:
            self._count(unit, "exceptions")
            if code in _GATEWAY_SILENCE and code not in unit.traits.exception_texts:
                unit.answering = False
                unit.waited += frame.at - flight.sent_at
                self._failed(job, NoReply(f"{EXCEPTION_TEXTS[code]} (exception {code})"))
                return
        unit.answered_at, unit.answering = frame.at, True
        if code is not None:
            own = unit.traits.exception_texts.get(code)
            passing = code in unit.traits.retry_codes or (code == _BUSY and own is None)
            job.not_before = frame.at + _BUSY_PAUSE * (job.failures + 1)
            self._failed(job, Refused(code, own or EXCEPTION_TEXTS.get(code, "the device refused"), passing))
            return
        if clean or not job.failures:
            turnaround = frame.at - flight.sent_at - self.pacer.duration(request, 0)
            (unit.writes if request.writes else unit.reads).add(max(turnaround, 0.0))
        if not request.writes and not job.policy.once:
            unit.good_read = request
            self._witnesses.pop(unit, None)
            self._witnesses[unit] = None
            if len(self._witnesses) > _WITNESSES:
                del self._witnesses[next(iter(self._witnesses))]
        if not job.future.done():
            job.future.set_result(request.data_of(frame.pdu))

    def noise_received(self, noise: Noise) -> None:
        self.noise_bytes += len(noise.raw)
        self._noise_run += len(noise.raw)
        self._damage_seen |= noise.damaged
        if flight := self._flight:
            flight.noise = (flight.noise + noise.raw)[-1024:]
            flight.noise_at = flight.noise_at or noise.at
        self._count_damage(self._noise_run)

    def _count_damage(self, size: int) -> None:
        # One stray byte ahead of a good frame also makes a frame's structure with a wrong checksum.
        if self._damage_seen and size >= _SHORTEST_FRAME and not self._damage_counted:
            self._damage_counted = True
            self._count(self._flight.job.unit if self._flight else None, "crc_errors")

    def line_quiet(self) -> None:
        self._count_damage(self._noise_run + len(self.port.pending))
        if (flight := self._flight) and self._damage_seen and not self.framer.numbered:
            request = flight.job.request
            heard = flight.noise + self.port.pending
            start = heard.find(bytes([request.unit]) + request.reply_head)
            if 0 <= start <= len(heard) - self.framer.wire_size(request.reply_size):
                # The reply has come, damaged, so there is no timeout to wait for. Unless that was noise.
                unit = flight.job.unit
                unit.late.owe(request, self._loop.time(), silent=False, window=self._lag(unit, self.timeout))
                self._failed(self._land(flight, answered=False), NoReply("its reply was damaged"))
        self._pump_soon()

    def expects(self, head: bytes) -> bool:
        unit = self.units.get(head[0])
        if unit and len(head) > 2 and head[1] == 3 and head[2] in unit.traits.upload_sizes:
            return True
        request = self._flight.job.request if self._flight else None
        return request is not None and head.startswith(bytes([request.unit]) + request.reply_head)

    # Failing

    def _land(self, flight: _Flight, answered: bool) -> Job:
        flight.timer.cancel()
        self._flight = None
        self._moved_at = now = self._loop.time()
        self.dispatcher.finished(answered, now)
        if not answered and flight.noise_at is not None:
            self.pacer.collided(flight.noise_at)
        return flight.job

    def _timed_out(self) -> None:
        flight = self._flight
        self.port.settle()  # the reply may lie behind noise
        if flight is None or self._flight is not flight:
            return
        unit = flight.job.unit
        self._count(unit, "timeouts")
        self._abandon(flight, "no reply")
        self._unanswered += 1
        self._witnesses.pop(unit, None)
        if self._unanswered >= _STALE_AFTER and self.port.link.can_go_stale:
            self._check_link()
        self._pump_soon()

    def _abandon(self, flight: _Flight, cause: str) -> None:
        job = self._land(flight, answered=False)
        job.unit.answering = False
        job.unit.waited += self._loop.time() - flight.sent_at
        if not self.framer.numbered:
            job.unit.late.owe(job.request, self._loop.time(), silent=not flight.doubted)
        if flight.doubted:
            job.doubts += 1
            job.failures -= job.doubts == 1  # the unit may well have answered, so this try is not counted
        self._failed(job, NoReply(cause))

    def _failed(self, job: Job, error: BusError) -> None:
        if job.future.done():
            return
        job.failures += 1
        job.unanswered |= isinstance(error, NoReply)
        harmless = error.passing if isinstance(error, Refused) else not job.policy.once
        if harmless and not job.policy.probe and job.failures <= self.options.retries:
            self.dispatcher.jobs.add(job)
        elif job.unanswered and job.request.writes and isinstance(error, Refused):
            job.future.set_exception(NoReply(f"no reply, and on the next try {error}"))
        else:
            job.future.set_exception(error)

    def _check_link(self) -> None:
        """A dead unit and a dead link look the same, until a unit that did answer is asked again."""
        if self._witnesses and (request := self._witnesses.popitem()[0].good_read):
            probe = self.transact(request, Policy(Priority.COMMAND, probe=True))
            probe.add_done_callback(asyncio.Future.exception)
        else:
            self.port.reopen()

    # The link

    def link_opened(self) -> None:
        self._unanswered = 0
        self._witnesses.clear()
        self.pacer.opened(self._loop.time())
        for unit in self.units.values():
            unit.on_news()
        self._pump()

    def link_closed(self) -> None:
        if self._flight:
            self._abandon(self._flight, "the link closed before its reply")

    def link_down(self, cause: str) -> None:
        for job in self.dispatcher.jobs:
            job.future.set_exception(NoReply(cause) if job.unanswered else LinkDown(cause))
        for unit in self.units.values():
            unit.answering = False
            unit.on_news()
