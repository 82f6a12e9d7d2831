"""Whether a device is there, and how a silent one is asked without slowing its neighbours."""

import itertools
import logging
import statistics
from collections import deque
from collections.abc import Callable

from bridge.devices.layout import Layout
from bridge.devices.registers import Registers
from bridge.faults import Fault
from bridge.messages import DeviceOutput
from bridge.modbus.errors import LinkDown, NoReply, Refused
from bridge.modbus.jobs import Policy, Priority
from bridge.modbus.pdu import Request

log = logging.getLogger(__name__)

NO_UPLOADS = "no uploads arrive"

_MISSES = 4  # unanswered requests in a row that make a device offline
_MISSES_WHILE_UPLOADING = 2  # probes; a unit that has just come back uploads before it is asked
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 4.0
_LINE_SHARE = 1 / 20  # what probing may take from the units that do answer
_LONGEST_SHARED_PAUSE = 60.0
_FULL_PROBE_EVERY = 8


class Presence:
    def __init__(self, layout: Layout, registers: Registers, output: DeviceOutput) -> None:
        self._registers = registers
        self._output = output
        self._fault = Fault(log, f"device {layout.config.name}")
        self._deafness = Fault(log, f"device {layout.config.name}")
        # Several, since some devices ignore a read that they do not like.
        spans = sorted({layout.spans[key] for key in layout.readable}, key=lambda span: span.size)
        spans = spans or [layout.spans[layout.members(name)[0]] for name in layout.lists]
        self._probes = itertools.cycle(spans[:: max(len(spans) // 4, 1)])
        self.can_probe = bool(spans)
        self._probes_failed = 0
        self._probe_costs: deque[float] = deque(maxlen=_FULL_PROBE_EVERY)
        # Why it is taken not to answer. On a passive bus it is never asked, and only its uploads count.
        self.silence: str | None = NO_UPLOADS if registers.bus.options.passive else None
        self._uploading = False
        self._ignored = 0  # requests that have gone unanswered while it uploads
        self._uploads_seen = 0  # its count of uploads when `still_there` last asked
        self._fresh = False  # its measurements have been read since it began to answer
        self.online: bool | None = None
        self.on_lost: Callable[[], None] = lambda: None
        self.on_back: Callable[[], None] = lambda: None
        self.on_deaf: Callable[[], None] = lambda: None

    @property
    def absent(self) -> str | None:
        """Why a command is pointless, if it is."""
        return self._registers.bus.port.down or (None if self._uploading else self.silence)

    @property
    def deaf(self) -> bool:
        """It uploads but answers nothing, so only what its uploads feed is current."""
        return self._ignored >= _MISSES_WHILE_UPLOADING

    @property
    def _uploads_on(self) -> bool:
        """Uploads have outlasted the answers. A unit that has just died still counts as uploading a while."""
        bus, uploads = self._registers.bus, self._registers.unit.counters.uploads
        return self._uploading and uploads > self._uploads_seen and not (bus.port.down or bus.options.passive)

    def lose(self, cause: str) -> None:
        if self.silence is None:
            self._probes_failed = 0
        self.silence, self._fresh = cause, False
        self._ignored = _MISSES if self._uploads_on else 0
        self._publish()

    def regain(self) -> None:
        self.silence, self._ignored = None, 0
        self._deafness.end("answers again")
        self.on_back()

    def scanned(self) -> None:
        """Retained states are stale until now, so only now is the device called online."""
        if not self._fresh:
            self._fresh = True
            self._publish()

    def uploading(self, flowing: bool) -> None:
        self._uploading = flowing
        if not flowing:
            self._ignored = 0
        self._publish()

    def _publish(self) -> None:
        if self.silence is None:
            if not self._fresh:
                return
            online = True
        elif self.deaf:
            self._deafness.start(
                "uploads, but answers no request; points that uploads do not feed have no value"
            )
            self.on_deaf()
            online = True
        else:
            online = (
                self._uploading and self._registers.bus.options.passive and not self._registers.bus.port.down
            )
        if online != self.online:
            self.online = online
            self._output.availability(online)
            if online:
                self._fault.end("online")
            else:
                self._fault.start(f"offline: {self.silence}")
        if not online:
            self.on_lost()

    async def _probe(self, brief: bool, request: Request | None = None) -> bool:
        request = request or self._registers.first_request(next(self._probes))
        try:
            await self._registers.bus.transact(request, Policy(Priority.POLL, probe=True, brief=brief))
        except Refused:
            pass
        except NoReply:
            return False
        return True

    async def still_there(self, misses: int) -> bool:
        """After `misses` unanswered requests: is it the device that is gone, or only those replies?"""
        known = self._registers.unit.good_read
        for _ in range(max(_MISSES - misses, 1 if known else 2)):
            self._uploads_seen = self._registers.unit.counters.uploads
            if await self._probe(brief=False, request=known):
                return True
        return False

    async def probe(self) -> float | None:
        """Ask a silent device once. None if it answered, else how long to leave it."""
        bus, unit = self._registers.bus, self._registers.unit
        shared = any(other.answering for other in bus.units.values())
        # A unit too slow for a brief probe is found by its late reply, or by the next full one.
        brief = shared and self._probes_failed % _FULL_PROBE_EVERY != _FULL_PROBE_EVERY - 1
        spent = unit.waited
        try:
            if await self._probe(brief):
                return None
        except LinkDown:
            return _LONGEST_PAUSE
        self._probes_failed += 1
        if self._uploads_on:
            self._ignored += 1
            self._publish()
        pause = min(_FIRST_PAUSE * 2 ** min(self._probes_failed - 1, 8), _LONGEST_PAUSE)
        if shared:
            silent = sum(not other.answering for other in bus.units.values())
            # Commands that timed out meanwhile are in `waited` too, and are no cost of probing.
            self._probe_costs.append(min(unit.waited - spent, bus.timeout))
            fair = silent * statistics.fmean(self._probe_costs) / _LINE_SHARE
            pause = min(max(pause, fair), _LONGEST_SHARED_PAUSE)
        return float(pause)
