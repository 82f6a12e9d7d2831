"""Reads a device's points as they fall due, one request at a time, and plans again when the line changes."""

import asyncio
import logging
import math
from collections.abc import Collection
from dataclasses import dataclass, field

from bridge.devices.layout import Layout, Reading
from bridge.devices.presence import Presence
from bridge.devices.reader import Reader
from bridge.devices.refusals import Refusals
from bridge.devices.registers import POLL, Registers
from bridge.devices.states import States
from bridge.devices.tasks import Alarm
from bridge.faults import Fault
from bridge.modbus.errors import LinkDown, NoReply, Refused, TooLong
from bridge.modbus.schedule import Entry, Schedule
from bridge.profiles.codec import Decoder

log = logging.getLogger(__name__)

_HEARTBEAT = 10.0  # a device of settings alone is still asked this often whether it is there
_REVIEW = 2.0  # how often the plan is held against the line as it now is
_RETRY = 1.0  # the longest wait before a failed poll is tried again
_MISSES = 3  # failures in a row after which a poll's values are no longer believed
_UNMAPPED = (1, 2, 3)  # exceptions that blame the request, and so need no third try


@dataclass(slots=True, eq=False)
class _Poll:
    reading: Reading
    data: bytes = b""
    version: int = -1  # of the states when `data` was decoded
    decoders: list[tuple[str, Decoder, int]] = field(default_factory=list)
    misses: int = 0


class Poller:
    def __init__(
        self, layout: Layout, registers: Registers, states: States, reader: Reader, presence: Presence
    ) -> None:
        self._layout = layout
        self._registers = registers
        self._states = states
        self._reader = reader
        self._presence = presence
        self._refusals = Refusals(layout, registers, states, presence)
        self._loop = asyncio.get_running_loop()
        self._alarm = Alarm()
        self._busy = Fault(log, f"device {layout.config.name}")
        self._schedule: Schedule[_Poll] = Schedule()
        self._rules = registers.declared
        self._stale_plan = True
        self._planned_at = self._review_at = 0.0
        self._paused: Collection[str] = ()
        self._hurried: dict[str, float] = {}
        self._unread = {key for key in layout.readable if not layout.is_setting(key)}
        self._measurements = frozenset(self._unread)
        self._heartbeat = max(_HEARTBEAT, 1.5 * layout.config.settings.poll_interval)
        self._doubted = False
        self._probe_at = 0.0
        self._lost_at = -math.inf
        registers.unit.on_news = self._news
        presence.on_deaf = self._withdraw_unfed

    def pause(self, keys: Collection[str]) -> None:
        """Stop polling exactly these points, since uploads feed them."""
        self._paused, self._stale_plan = keys, True
        if self._presence.deaf:
            self._withdraw_unfed()
        self._alarm.ring()

    def _withdraw_unfed(self) -> None:
        keys = [*self._layout.readable, *self._layout.lists]
        self._states.update({key: None for key in keys if key not in self._paused})

    def hurry(self, keys: Collection[str], delay: float = 0.0) -> None:
        """Have these points read within `delay`."""
        due = self._loop.time() + delay
        self._hurried.update({key: min(due, self._hurried.get(key, due)) for key in keys})
        self._alarm.ring()

    def doubt(self) -> None:
        """A request from elsewhere went unanswered."""
        self._doubted = True
        self._alarm.ring()

    def _news(self) -> None:
        if down := self._registers.bus.port.down:
            self._lose(down)
            self._lost_at = -math.inf
        elif self._lost_at == -math.inf or self._registers.unit.answered_at > self._lost_at:
            self._probe_at = 0.0
        self._alarm.ring()

    def _lose(self, cause: str) -> None:
        self._lost_at = self._loop.time()
        self._presence.lose(cause)

    async def run(self) -> None:
        self._news()
        while True:
            try:
                wake = await (self._step() if self._presence.silence is None else self._seek())
            except LinkDown as error:
                self._presence.lose(str(error))
            except NoReply as error:
                self._lose(f"unit {self._registers.unit.number}: {error}")
                self._probe_at = self._loop.time() + _RETRY
            except Refused:
                await asyncio.sleep(_RETRY)  # it turned busy in mid-investigation
            else:
                if wake is not None:
                    await self._alarm.sleep_until(wake)

    async def _seek(self) -> float | None:
        """One step towards a silent device's return. The result is when to take the next, if not at once."""
        if not self._registers.bus.port.is_open:
            return math.inf
        if self._presence.can_probe and not self._registers.unit.answering:
            if self._loop.time() < self._probe_at:
                return self._probe_at
            if (pause := await self._presence.probe()) is not None:
                self._lost_at = self._loop.time()
                self._probe_at = self._lost_at + pause
                return None
        self._refusals.forget()
        self._schedule, self._stale_plan, self._doubted = Schedule(), True, False
        self._unread = set(self._measurements)
        self._presence.regain()
        return None

    async def _step(self) -> float | None:
        """One poll or chore. The result is when to take the next step, if not at once."""
        now, unit, bus = self._loop.time(), self._registers.unit, self._registers.bus
        if now >= self._review_at:
            self._review(now)
        if self._stale_plan:
            self._plan(now)
        if self._hurried:
            self._apply_hurry()
        if not self._unread and (unit.answering if self._presence.can_probe else bus.port.is_open):
            self._presence.scanned()
        if self._refusals.retry_at <= now:
            self._stale_plan |= await self._refusals.retry()
            return None
        entry = self._schedule.first()
        if entry and entry.due <= now:
            await self._poll(entry, now)
            return None
        check_at = math.inf
        if self._presence.can_probe:
            check_at = now if self._doubted else max(unit.answered_at, self._planned_at) + self._heartbeat
            if check_at <= now:
                self._doubted = False
                if not await self._presence.still_there(misses=0 if unit.answering else 1):
                    raise NoReply("no reply")
                return None
        return min(entry.due if entry else math.inf, check_at, self._refusals.retry_at)

    def _review(self, now: float) -> None:
        if self._registers.bus.options.line is None:
            self._review_at = math.inf
            return
        self._review_at = now + (_REVIEW if len(self._registers.unit.reads) > 2 else 0.1)
        rules, planned = self._registers.rules(), self._rules
        self._stale_plan |= (
            rules.max_registers > 1.1 * planned.max_registers + 1
            or abs(rules.request_cost - planned.request_cost) > 0.1 * planned.request_cost
        )

    def _plan(self, now: float) -> None:
        """Each point keeps its turn, so that planning again neither delays it nor reads it early."""
        old = {key: entry for entry in self._schedule.entries for key in entry.item.reading.offsets}
        kept = {(entry.interval, entry.item.reading.reads): entry for entry in self._schedule.entries}
        self._rules, self._stale_plan, self._planned_at = self._registers.rules(), False, now
        entries = []
        for interval, reading in self._layout.polls(self._rules, self._paused, self._refusals.refused):
            due = min(old[key].due if key in old else now for key in reading.offsets)
            same = kept.get((interval, reading.reads))
            entries.append(Entry(_Poll(reading, misses=same.item.misses if same else 0), interval, due))
        self._schedule = Schedule(entries)
        self._unread.intersection_update(key for entry in entries for key in entry.item.reading.offsets)

    def _apply_hurry(self) -> None:
        hurried, self._hurried = self._hurried, {}
        for entry in self._schedule.entries:
            entry.due = min(
                [entry.due, *(hurried[key] for key in hurried.keys() & entry.item.reading.offsets)]
            )

    async def _poll(self, entry: Entry[_Poll], now: float) -> None:
        poll, states, registers = entry.item, self._states, self._registers
        reading, since = poll.reading, states.version
        if registers.unit.late:
            # Rather than wait out a late reply here, let the device's other polls go first.
            request = registers.first_request(reading.reads[0].span)
            if (held := registers.bus.dispatcher.held_until(registers.unit, request, now)) > now:
                entry.due = held
                return
        try:
            data = await self._reader.fetch(reading, POLL)
        except TooLong:
            self._stale_plan = True
            return
        except (NoReply, Refused) as error:
            await self._failed(entry, error)
            return
        entry.advance(self._loop.time())
        if poll.misses:
            poll.misses = 0
            self._busy.end("answers its polls again")
        if self._unread:
            self._unread.difference_update(reading.offsets)
        if poll.version != states.version:
            poll.decoders, poll.version = states.decoders(reading), states.version
            for read in reading.reads:
                self._refusals.read_again(read.members)
        elif data == poll.data:
            return
        poll.data = data
        if reading.list_name or reading.scales_outside:
            states.update(states.decode(reading, data), since)
            if reading.list_name:
                states.version += 1  # a member with a poll of its own must not trust that poll's last data
        else:
            # One reply, published as it arrives, cannot be older than anything published before it.
            states.update({key: decode(data, offset) for key, decode, offset in poll.decoders})

    async def _failed(self, entry: Entry[_Poll], error: NoReply | Refused) -> None:
        poll = entry.item
        if isinstance(error, NoReply) and not await self._presence.still_there(
            misses=self._registers.bus.options.retries + 1
        ):
            raise error
        poll.misses += 1
        entry.due = self._loop.time() + min(entry.interval, _RETRY)
        if isinstance(error, Refused) and error.passing:
            if poll.misses == _MISSES:
                self._busy.start(f"does not answer a poll: {error}")
                name = poll.reading.list_name
                self._states.confirm(dict.fromkeys([*poll.reading.offsets, *([name] if name else [])]))
                self._unread.difference_update(poll.reading.offsets)
        elif poll.misses >= _MISSES or (isinstance(error, Refused) and error.code in _UNMAPPED):
            for read in poll.reading.reads:
                if not await self._refusals.investigate(read.members):
                    self._stale_plan, entry.due = True, self._loop.time()
