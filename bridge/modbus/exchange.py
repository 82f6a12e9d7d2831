"""The one owner of a link: one request in flight, and every frame accounted for.

1. A frame is an upload if its unit declares that shape. Any other is the reply, or is counted and dropped.
2. A read that an upload could answer is never sent, so the two cannot be confused.
3. A write that has waited half a minute for the line is not sent.
"""

import asyncio
import math

from bridge.modbus.counters import NoiseRun
from bridge.modbus.errors import BusError, LinkDown, Mistakable, NoReply
from bridge.modbus.framing import Frame, Framer, Noise
from bridge.modbus.links.health import Health, LinkHealth
from bridge.modbus.links.keeper import Keeper, State
from bridge.modbus.links.link import Link
from bridge.modbus.options import Options
from bridge.modbus.pdu import EXCEPTION_BIT, Request
from bridge.modbus.port import Port
from bridge.modbus.replies.flight import Flight
from bridge.modbus.replies.matching import as_tolerated
from bridge.modbus.replies.sorting import Sorter, Verdict
from bridge.modbus.tally import Tally
from bridge.modbus.timing.deadline import Deadline
from bridge.modbus.timing.dispatch import Dispatcher
from bridge.modbus.timing.jobs import Forward, Job, Policy, Priority, ReadWatcher
from bridge.modbus.timing.timeouts import Timeouts
from bridge.modbus.unit import Unit

_BUSY_PAUSE = 0.1
_LINGER = 0.05  # with `keep_open: false`, for the next request of the same scan or command
_PASSIVE_SILENCE = 40.0  # longer than any upload interval
_STALE_WRITE = 30.0
_FREE_TRIES = 40  # of a read, lost with a connection that was not its fault


class Exchange:
    def __init__(
        self,
        name: str,
        link: Link,
        framer: type[Framer],
        options: Options,
        units: dict[int, Unit],
        timeouts: Timeouts,
        dispatcher: Dispatcher,
    ) -> None:
        self._tally = Tally(dispatcher.pacer)
        self.counters = self._tally.counters
        self.noise_bytes = 0
        self._options = options
        self._units = units
        self._timeouts = timeouts
        self._link = link
        self._framer = framer(tolerate=options.tolerate)
        self._dispatcher = dispatcher
        self._pacer = dispatcher.pacer
        self._sorter = Sorter(name, framer, options.tolerate, timeouts, units, options.passive, link.serial)
        self.numbered = self._sorter.numbered
        self._port = Port(name, link, self._framer, options.line, options.echo, self)
        self._keeper = Keeper(name, link, options.keep_open, self._port.received, self)
        self.taps = self._port.taps
        self.written_at = -math.inf
        self.read_watchers: list[ReadWatcher] = []
        self._health = LinkHealth()
        self._noise = NoiseRun()
        self._loop = asyncio.get_running_loop()
        self._flight: Flight | None = None
        self._deadline = Deadline(self._timed_out)
        self._wake: asyncio.Handle | None = None
        self._transaction = 0
        self.connect_delay = options.connect_delay
        self._last_asked: Unit | None = None
        self.moved_at = self._loop.time()

    async def run(self) -> None:
        try:
            await self._keeper.run()
        finally:
            self.link_closed(blameless=False)
            self.link_down("the bus has stopped")

    @property
    def is_open(self) -> bool:
        """A connection that is closed only until it is needed counts as open."""
        return self._keeper.state is not State.OPENING

    @property
    def down(self) -> str | None:
        """Why the link is not expected back soon."""
        return self._keeper.down

    def submit(
        self, request: Request, policy: Policy, unit: Unit, forward: Forward | None = None
    ) -> asyncio.Future[bytes]:
        future: asyncio.Future[bytes] = self._loop.create_future()
        if self._keeper.down:
            future.set_exception(LinkDown(self._keeper.down))
            return future
        now = self._loop.time()
        if tolerated := self._options.tolerate:
            request = as_tolerated(request, tolerated)
        job = Job(request, policy, unit, future, now, forward)
        if not (self._flight or self._dispatcher.jobs):
            self.moved_at = now
            is_free = self._keeper.state is State.OPEN and self._opens_at(now) <= now >= self._silent_at()
            if is_free and not self._wake and self._dispatcher.lets_pass(job, now):
                self._send(job, now)
                return future
        self._dispatcher.jobs.add(job)
        self._pump()
        return future

    # Sending

    def _pump(self) -> None:
        keeper = self._keeper
        if self._flight:
            return
        if keeper.state is not State.OPEN:
            if self._dispatcher.jobs:
                keeper.wanted()
            return
        if self._wake:
            self._wake.cancel()
            self._wake = None
        now = self._loop.time()
        opens_at = self._opens_at(now)
        chosen = opens_at if opens_at > now else self._dispatcher.next(now, self._silent_at())
        if isinstance(chosen, Job):
            self._send(chosen, now)
        elif chosen != math.inf:
            self._wake = self._loop.call_at(max(chosen, now + 1e-5), self._pump)
        elif not self._options.keep_open:
            self._wake = self._loop.call_later(_LINGER, keeper.rest)
        elif self._options.passive and self._link.serial:
            self._wake = self._loop.call_later(_PASSIVE_SILENCE, self._passive_silence)

    def _opens_at(self, now: float) -> float:
        """When the far end of the link is ready for a request."""
        keeper = self._keeper
        return max(keeper.quiet_until, keeper.opened_at + self.connect_delay, self._timeouts.free_at(now))

    def _silent_at(self) -> float:
        free_at = self._pacer.free_at(self._port.heard_at, bool(self._framer.pending))
        return max(free_at, self._sorter.other_master.busy_until)

    def _passive_silence(self) -> None:
        if self._health.silent:
            self._keeper.reopen()
        self._health.silent = True
        self._pump()

    def _pump_soon(self) -> None:
        """After whoever awaits the last reply has run, so that a command's next step is not overtaken."""
        if not self._flight and (self._dispatcher.jobs or not self._options.keep_open):
            self._loop.call_soon(self._pump)

    def _send(self, job: Job, now: float) -> None:
        request, unit = job.request, job.unit
        if unit.unasked_sizes and not job.policy.probe and self._sorter.unasked.forbids(unit, request, now):
            job.future.set_exception(Mistakable())
        elif request.writes:
            job.drop_if_stale(now, _STALE_WRITE + self.connect_delay)
        if job.future.done():
            self._pump_soon()
            return
        self._transaction = self._transaction % 0xFFFF + 1
        self._flight = flight = Flight(job, self._transaction, now)
        self.moved_at, self._last_asked = now, unit
        self._noise.end()
        self._port.send(request.unit, request.pdu, self._transaction)
        if self._flight is flight:  # unless the sending found the link closed
            self._deadline.set(now + self._pacer.duration(request, self._timeouts.wait(job, now)))
        self._keeper.sent(now)
        self._tally.request(unit, len(request.pdu))
        if request.writes:
            self._tally.add(unit, "writes")
            self.written_at = now
            unit.late.outdate_reads()

    # Receiving

    def frame_received(self, frame: Frame) -> None:
        unit, pdu = self._units.get(frame.unit), frame.pdu
        self._tally.frame(unit, len(pdu))
        self._noise.end()
        self._health.frame_heard()
        self._keeper.frame_heard()
        if frame.kind == "request":
            self._tally.add(unit, "stray_frames")
            self._sorter.request_heard(
                frame,
                unit,
                self._flight,
                self._timeouts.base + self._options.late_window(self._timeouts.base),
            )
        elif unit and pdu[0] == 3 and pdu[1] in unit.traits.upload_sizes:
            self._tally.add(unit, "uploads")
            self._link.confirm()
            self._dispatcher.make_room_for(frame)
            if unit.owner:
                foreign = frame.at < unit.overheard.get(pdu[1], -math.inf)
                unit.owner.upload_received(pdu[2:], frame.at, foreign)
        else:
            self._reply_received(frame, self._last_asked if "unit_id" in self._options.tolerate else unit)
        self._pump_soon()

    def _reply_received(self, frame: Frame, unit: Unit | None) -> None:
        flight, overdue = self._flight, bool(unit and unit.late)
        verdict = self._sorter.sort(frame, unit, flight)
        if flight and verdict is Verdict.REPLY:
            self._answered(flight, frame, clean=not overdue)
            if self.numbered and flight.job.policy.routine and self._dispatcher.jobs:
                self._pump()  # a poll has no next step to wait for, and its id tells the next reply apart
            return
        self._tally.add(unit, "stray_frames")
        if verdict is Verdict.LATE:
            if unit and not unit.is_gateway_silence(frame.pdu):
                unit.answered_at = frame.at
                unit.reachability_changed()
        elif verdict is Verdict.STRAY and frame.pdu[0] in (3, 4):
            # It may be an uploader that the config does not name. Its frames need their room all the same.
            self._dispatcher.make_room_for(frame)

    def _answered(self, flight: Flight, frame: Frame, clean: bool) -> None:
        job = self._land(flight, answered=True)
        request, unit = job.request, job.unit
        self._port.answered()
        self._link.confirm()
        self._keeper.replied(frame.at)
        self._timeouts.answered(unit, flight.sent_at, frame.at)
        if frame.pdu[0] & EXCEPTION_BIT:
            self._tally.add(unit, "exceptions")
            error = unit.refusal(frame.pdu)
            if isinstance(error, NoReply):
                unit.missed(frame.at - flight.sent_at)
            else:
                unit.answered(frame.at)
                job.not_before = frame.at + _BUSY_PAUSE * (job.failures + 1)
            self._failed(job, error)
            return
        unit.answered(frame.at)
        if clean or not job.failures:
            turnaround = max(frame.at - flight.sent_at - self._pacer.duration(request, 0), 0.0)
            if turnaround > 0.1 and not request.writes and turnaround > self._timeouts.lag(unit):
                self._timeouts.was_slow(unit, frame.at)
            (unit.writes if request.writes else unit.reads).add(turnaround)
        data = request.data_of(frame.pdu)
        if not request.writes and not job.policy.once:
            if not job.policy.guest:  # nobody knows whether a guest's read is harmless to repeat
                unit.good_read = request
                self._health.read_answered(unit, request)
            if self.read_watchers and clean and not job.policy.probe:
                for watcher in self.read_watchers:
                    watcher(job, data, flight.sent_at)
        if not job.future.done():
            job.future.set_result(data)

    def bytes_received(self, data: bytes, at: float) -> Frame | None:
        self._pacer.delivered(at)
        if self._flight and self.numbered and not self._framer.pending:
            return self._flight.take_plain_reply(data, at)
        return None

    def noise_received(self, noise: Noise) -> None:
        self.noise_bytes += len(noise.raw)
        self._noise.add(noise)
        if self._flight and noise.at >= self._flight.sent_at:
            self._flight.hear(noise)
        self._count_damage()

    def _count_damage(self, pending: int = 0) -> None:
        if self._noise.is_new_crc_error(pending):
            self._tally.add(self._flight.job.unit if self._flight else None, "crc_errors")

    def line_quiet(self) -> None:
        self._count_damage(len(self._framer.pending))
        if (flight := self._flight) and self._noise.damaged and not self._framer.numbered:
            request, unit, now = flight.job.request, flight.job.unit, self._loop.time()
            heard = flight.heard + self._framer.pending
            start = heard.find(bytes([request.unit]) + request.reply_head)
            if 0 <= start <= len(heard) - self._framer.wire_size(request.reply_size):
                # The reply has come, damaged, so there is no timeout to wait for. Unless that was noise.
                unit.late.expect(request, flight.job, now, silent=False, window=self._timeouts.lag(unit))
                self._failed(self._land(flight, answered=False), self._explain(flight, now))
        self._pump_soon()

    def expects(self, head: bytes) -> bool:
        unit = self._units.get(head[0])
        if unit and len(head) > 2 and head[1] == 3 and head[2] in unit.traits.upload_sizes:
            return True
        request = self._flight.job.request if self._flight else None
        return request is not None and head.startswith(bytes([request.unit]) + request.reply_head)

    # Failing

    def _land(self, flight: Flight, answered: bool) -> Job:
        self._deadline.clear()
        self._flight = None
        self.moved_at = now = self._loop.time()
        self._dispatcher.finished(answered, now, max(flight.sent_at, self._port.heard_at))
        self._dispatcher.jobs.held_line(flight.job, now - flight.sent_at, answered)
        if not answered and flight.noise_at is not None:
            self._pacer.collided(flight.noise_at)
        return flight.job

    def _explain(self, flight: Flight, now: float) -> NoReply:
        pending = self._framer.pending if self._port.heard_at >= flight.sent_at else b""
        error = self._sorter.explain(flight, pending, now)
        if error.heard:
            flight.job.unit.finding = error
        return error

    def _timed_out(self) -> None:
        flight = self._flight
        self._port.settle()  # the reply may lie behind noise
        if flight is None or self._flight is not flight:
            return
        job, unit, now = flight.job, flight.job.unit, self._loop.time()
        self._tally.add(unit, "timeouts")
        error = self._explain(flight, now)
        unit.loses_replies |= unit.answering
        if not error.cure:
            self._sorter.unasked.timed_out(job.request, now)
        if self.numbered:
            self._timeouts.timed_out(unit, flight.transaction, flight.sent_at, queued=not error.cure)
        self._abandon(flight, error)
        self._health.timed_out(unit)
        if self._link.can_go_stale:
            self._check_link()
        self._pump_soon()

    def _abandon(self, flight: Flight, error: NoReply) -> None:
        job, now = self._land(flight, answered=False), self._loop.time()
        job.unit.missed(now - flight.sent_at)
        if not self.numbered:
            job.unit.late.expect(job.request, job, now, silent=not flight.ambiguous)
        if flight.ambiguous:
            job.ambiguous += 1
            job.failures -= job.ambiguous == 1  # the unit may well have answered, so this try is not counted
        self._failed(job, error)

    def _failed(self, job: Job, error: BusError) -> None:
        if job.tries_again(error, self._options.retries):
            self._dispatcher.jobs.add(job)

    def _check_link(self) -> None:
        if self._health.state is Health.SUSPECT:
            test = self._health.next_test()
            probe = self.submit(test, Policy(Priority.COMMAND, probe=True), self._units[test.unit])
            probe.add_done_callback(asyncio.Future.exception)
        elif self._health.state is Health.DEAD:
            self._keeper.reopen()

    # The link

    @property
    def in_flight(self) -> bool:
        return self._flight is not None

    @property
    def has_work(self) -> bool:
        return self._flight is not None or bool(self._dispatcher.jobs)

    @property
    def listens(self) -> bool:
        uploaders = (unit.traits.upload_sizes for unit in self._units.values() if unit.owner)
        return self._options.keep_open and (self._options.passive or any(uploaders))

    def link_opened(self) -> None:
        self._health.opened()
        self._port.opened()
        self._pacer.opened(self._loop.time())
        for unit in self._units.values():
            unit.reachability_changed()
        self._pump()

    def link_closed(self, blameless: bool) -> None:
        self._port.closed()
        self._timeouts.link_closed()
        if self._wake:
            self._wake.cancel()
        if flight := self._flight:
            job, error = flight.job, self._explain(flight, self._loop.time())
            harmless = not (job.request.writes or job.policy.once)
            if blameless and harmless and job.free_tries < (1 if self._options.keep_open else _FREE_TRIES):
                job.free_tries += 1
                job.failures -= 1
            self._abandon(flight, error if error.heard else NoReply("the link closed before its reply"))

    def link_down(self, cause: str) -> None:
        for job in self._dispatcher.jobs:
            job.give_up(LinkDown(cause))
        for unit in self._units.values():
            unit.answering = False
            unit.reachability_changed()
