"""A bus as its clients see it: its units, its state, and the one way to put a request on it."""

import asyncio
import math

from bridge.modbus.exchange import Exchange
from bridge.modbus.framing import Framer
from bridge.modbus.links.link import Link
from bridge.modbus.options import Options
from bridge.modbus.pdu import Request
from bridge.modbus.port import Tap
from bridge.modbus.replies.late import LateReplies
from bridge.modbus.timing.dispatch import Dispatcher
from bridge.modbus.timing.jobs import Forward, Policy, ReadWatcher
from bridge.modbus.timing.pacing import USUAL_TURNAROUND, Pacer
from bridge.modbus.timing.timeouts import Timeouts
from bridge.modbus.unit import Traits, Unit


class Bus:
    def __init__(self, name: str, link: Link, framer: type[Framer], options: Options) -> None:
        self.name = name
        self.framer = framer
        self.options = options
        self.line = options.line
        self.passive = options.passive
        self.link_name = link.name
        self.units: dict[int, Unit] = {}
        self.timeouts = Timeouts(options.timeout, options.line is not None, options.retries)
        self._pacer = Pacer(options.line, framer, options.delay)
        self._dispatcher = Dispatcher(name, self._pacer, link.slow_delivery)
        self._exchange = Exchange(name, link, framer, options, self.units, self.timeouts, self._dispatcher)
        self._loop = asyncio.get_running_loop()
        self.numbered = self._exchange.numbered
        self.counters = self._exchange.counters
        self.started_at = self._loop.time()

    async def run(self) -> None:
        await self._exchange.run()

    def unit(self, number: int, traits: Traits | None = None) -> Unit:
        if (unit := self.units.get(number)) is None:
            # Where a reply's unit id is not believed, a late one could pass for any other unit's.
            sharing = self.units.values() if "unit_id" in self.options.tolerate else ()
            late = next((other.late for other in sharing), None)
            unit = Unit(
                number, LateReplies(self.options.late_window(self.timeouts.base)) if late is None else late
            )
            self.units[number] = unit
        if traits:
            unit.traits = traits
            unit.late.widen(self.options.late_window(self.timeouts.longest(unit)))
            asked_for = (it.traits.connect_delay for it in self.units.values())
            self._exchange.connect_delay = max(self.options.connect_delay, *asked_for)
        return unit

    @property
    def is_open(self) -> bool:
        """A connection that is closed only until it is needed counts as open."""
        return self._exchange.is_open

    @property
    def down(self) -> str | None:
        """Why the link is not expected back soon."""
        return self._exchange.down

    @property
    def noise_bytes(self) -> int:
        return self._exchange.noise_bytes

    @property
    def written_at(self) -> float:
        """When the last write was sent, to any unit."""
        return self._exchange.written_at

    @property
    def late_until(self) -> float:
        """Until when a late reply may still come."""
        return max((unit.late.until for unit in self.units.values()), default=0.0)

    @property
    def stalled(self) -> bool:
        """Requests wait, and none has been sent or failed for far longer than any rule holds one back."""
        timeout = max(map(self.timeouts.longest, self.units.values()), default=0)
        limit = (
            60
            + 3 * timeout
            + (self.options.late_reply or 0)
            + self.options.delay
            + self._exchange.connect_delay
        )
        return self._exchange.has_work and self._loop.time() - self._exchange.moved_at > limit

    def watch(self, tap: Tap) -> None:
        self._exchange.taps.append(tap)

    def unwatch(self, tap: Tap) -> None:
        self._exchange.taps[:] = [other for other in self._exchange.taps if other != tap]

    def watch_reads(self, watcher: ReadWatcher) -> None:
        """It is told of each reply that surely answers the read just sent."""
        self._exchange.read_watchers.append(watcher)

    def unwatch_reads(self, watcher: ReadWatcher) -> None:
        self._exchange.read_watchers.remove(watcher)

    @property
    def has_gaps(self) -> bool:
        """Requests must fit between uploads at present."""
        return self.line is not None and self._pacer.room(self._loop.time()) < math.inf

    def wire_time(self, pdu_size: int) -> float:
        return self._pacer.wire_time(pdu_size)

    def capacity(self, unit: Unit, write: bool = False) -> float:
        """The most registers that a request to `unit` can carry between uploads at present."""
        return self._dispatcher.capacity(unit, self._loop.time(), write)

    def least_upload_interval(self, unit: int, data_sizes: list[int]) -> float:
        """The shortest interval at which `unit` can upload these frames and leave room for a write."""
        turnaround = max(it.reads.usual(USUAL_TURNAROUND) for it in self.units.values())
        return self._pacer.least_interval(self._loop.time(), unit, data_sizes, turnaround)

    def transact(
        self, request: Request, policy: Policy, forward: Forward | None = None
    ) -> asyncio.Future[bytes]:
        """The data of the reply, or a BusError. Cancelling withdraws a request that has not been sent."""
        unit = self.unit(request.unit)
        if self.passive:
            raise ValueError("a passive bus never transmits")
        if request.function == 3 and 2 * request.count in unit.traits.upload_sizes:
            raise ValueError("an upload could be taken for the reply to this read")
        return self._exchange.submit(request, policy, unit, forward)
