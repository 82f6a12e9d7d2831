"""Other programs' requests on one bus: each is sent through here, so that silence is paid for only once."""

import asyncio
from dataclasses import dataclass, replace

from bridge.devices.raw.silences import Silences
from bridge.modbus.bus import Bus
from bridge.modbus.errors import NoReply
from bridge.modbus.pdu import Request
from bridge.modbus.timing.jobs import Forward, Policy
from bridge.modbus.unit import Unit


@dataclass(slots=True)
class _Asked:
    """A request, and its unit as it was then."""

    request: Request
    unit: Unit
    answering: bool
    answered_at: float
    waited: float
    bus_timeout: float


class Guests:
    """It keeps no hold on its bus, and so goes when that does."""

    def __init__(self) -> None:
        self.writing = asyncio.Lock()  # held by the one raw write that is among the commands
        self.next_write_at = 0.0
        self._silences = Silences()
        self._open: dict[asyncio.Future[bytes], _Asked] = {}
        self._loop = asyncio.get_running_loop()

    def transact(
        self, bus: Bus, request: Request, policy: Policy, forward: Forward | None = None
    ) -> asyncio.Future[bytes]:
        """A unit that is not known to answer gets one try."""
        unit = bus.unit(request.unit)
        if self._silences and not bus.down and self._silences.resting(unit, request.pdu, self._loop.time()):
            raise NoReply("no reply a moment ago, so it was not asked again yet")

        def forwarded(data: bytes) -> None:
            assert forward
            forward(data)
            if not self._silences:  # so there is nothing to learn, and the loop is spared a turn
                future.remove_done_callback(self._ended)
                del self._open[future]

        policy = policy if unit.answering else replace(policy, retries=0)
        future = bus.transact(request, policy, forward and forwarded)
        longest = bus.timeouts.longest(unit)
        self._open[future] = _Asked(request, unit, unit.answering, unit.answered_at, unit.waited, longest)
        future.add_done_callback(self._ended)
        return future

    def _ended(self, future: asyncio.Future[bytes]) -> None:
        asked = self._open.pop(future, None)
        error = None if future.cancelled() else future.exception()
        if asked is None:
            return
        if future.cancelled() and not asked.unit.answering:
            # It may be on the line. A client that gives up early must not escape the pause by that.
            self._loop.call_later(asked.bus_timeout, self._abandoned, asked)
        unit, pdu = asked.unit, asked.request.pdu
        spoke, cost = unit.answered_at > asked.answered_at, unit.waited - asked.waited
        if isinstance(error, NoReply) and cost:
            now = self._loop.time()
            self._silences.missed(unit, pdu, cost, now, alive=asked.answering or spoke)
            for other, its in list(self._open.items()):
                spared = not its.request.writes and self._silences.resting(its.unit, its.request.pdu, now)
                if spared and its.unit is unit and not other.done():
                    del self._open[other]
                    other.set_exception(NoReply(str(error)))
        elif self._silences and spoke and not future.cancelled():
            self._silences.answered(unit, pdu)

    def _abandoned(self, asked: _Asked) -> None:
        unit, now = asked.unit, self._loop.time()
        silent = unit.waited > asked.waited and unit.answered_at <= asked.answered_at
        if silent and not self._silences.resting(unit, asked.request.pdu, now):
            self._silences.missed(unit, asked.request.pdu, asked.bus_timeout, now, alive=False)
