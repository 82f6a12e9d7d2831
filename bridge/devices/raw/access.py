"""The one door for raw access to a running bus: registers by address, whether or not a point describes them.

1. What `raw/guards` holds is refused, and so is everything on a passive bus.
2. A read that is over the device's limit, that an upload could answer, or that does not fit between uploads
   is split and joined, never inside a known number.
3. A write goes whole and once, between the device's commands.
4. Requests are the bus's guests: while polls are waiting, they get a third of the line's time.
"""

import asyncio
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

from bridge.config.model import Config
from bridge.devices.device import Device
from bridge.devices.raw.guards import Reach, SiteGuards
from bridge.devices.raw.guests import Guests
from bridge.devices.raw.pieces import WIDEST_NUMBER, first_piece
from bridge.devices.raw.writing import RawWrite, Turns
from bridge.devices.reads.registers import is_blank, read_untorn
from bridge.devices.site import Site
from bridge.messages import Code, CommandError
from bridge.modbus.bus import Bus
from bridge.modbus.errors import LinkDown, NoReply, Refused, TooLong
from bridge.modbus.pdu import Request, read_request, write_request
from bridge.modbus.planner import Rules, Span
from bridge.modbus.timing.jobs import Forward, Policy, Priority
from bridge.modbus.unit import Unit
from bridge.resolver import sightings

PATIENCE = 3.0  # how long a write may wait to be sent; by then most clients have given it up
MAX_WRITE_REGISTERS, MAX_WRITE_BITS = 123, 1968

_WHOLE, _DIVISIBLE = Policy(Priority.POLL, guest=True), Policy(Priority.POLL, divisible=True, guest=True)
_PROBE = Policy(Priority.POLL, probe=True, brief=True, guest=True)
_GAPS_SETTLE, _RECUTS = 0.1, 20  # for each piece

_guests: WeakKeyDictionary[Bus, Guests] = WeakKeyDictionary()


@dataclass(frozen=True, slots=True)
class Route:
    """The way to one unit."""

    bus: Bus
    unit: Unit
    guests: Guests
    reach: Reach
    device: Device | None
    neighbours: list[Bus]  # those of its reach's buses that are running
    learned: Rules
    config: Config
    address_changes: int


@dataclass(frozen=True, slots=True)
class RawRead:
    """One that the guards allow. It can be started any number of times, while its route holds."""

    route: Route
    span: Span
    request: Request | None  # None if it must be split


class RawAccess:
    """It raises CommandError for what it refuses, and BusError for what the bus or the unit does.

    Data has two bytes for each address. Cancelling withdraws what has not been sent.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._guards = SiteGuards(site.config)
        self._routes: dict[tuple[str, int], Route] = {}
        self._loop = asyncio.get_running_loop()

    async def read(self, bus_name: str, unit_id: int, span: Span) -> bytes:
        return await self.start_read(self.admit(bus_name, unit_id, span))

    def admit(self, bus_name: str, unit_id: int, span: Span) -> RawRead:
        """The first half of `read`, for a caller that may have the answer already."""
        route = self._route(bus_name, unit_id)
        route.reach.check_read(span)
        rules = self._rules(route)
        if rules.around([span]) != span or span.size > rules.limit(span.table) or rules.mistakable(span):
            return RawRead(route, span, None)
        return RawRead(route, span, read_request(unit_id, span.table, span.start, span.size))

    def start_read(self, read: RawRead, forward: Forward | None = None) -> asyncio.Future[bytes]:
        """The second half. With no uploads and no splitting it takes no task, and `forward` is used."""
        route = read.route
        if read.request and not route.bus.has_gaps and not route.unit.unasked_sizes:
            return route.guests.transact(route.bus, read.request, _WHOLE, forward)
        return self._loop.create_task(self._read_pieces(route, read.span))

    async def _read_pieces(self, route: Route, span: Span) -> bytes:
        name, unit_id = route.bus.name, route.reach.unit_id
        whole = route.reach.rules.around([span])
        points = [it for each in route.reach.same for it in each.layout.spans.values() if it.overlaps(whole)]
        data, recuts = b"", 0
        while (start := whole.start + len(data) // 2) < whole.end:
            route = self.admit(name, unit_id, span).route
            room = route.bus.capacity(route.unit) * (16 if span.table.holds_bits else 1)
            piece = first_piece(Span(span.table, start, whole.end), self._rules(route), room, points)
            if piece.end > whole.end:
                route.reach.check_read(piece)
            request = read_request(unit_id, piece.table, piece.start, piece.size)
            policy = _DIVISIBLE if piece.size > WIDEST_NUMBER else _WHOLE
            try:
                reply = await route.guests.transact(route.bus, request, policy)
                if piece.end > whole.end and is_blank(reply):
                    reply = await self._read_unwidened(route, piece._replace(end=whole.end)) or reply
                data, recuts = data + reply, 0
            except TooLong:
                if (recuts := recuts + 1) > _RECUTS:
                    raise
                await asyncio.sleep(_GAPS_SETTLE)
        return data[2 * (span.start - whole.start) :][: 2 * span.size]

    async def _read_unwidened(self, route: Route, span: Span) -> bytes | None:
        """In parts, where the neighbour that it was read with may not exist. None if it has no safe parts."""
        rules, unit_id = self._rules(route), route.reach.unit_id
        pieces = rules.pieces(span)
        if rules.blocks or any(map(rules.mistakable, pieces)):
            return None
        requests = [read_request(unit_id, it.table, it.start, it.size) for it in pieces]
        return await read_untorn([partial(route.guests.transact, route.bus, it, _WHOLE) for it in requests])

    async def write(
        self, bus_name: str, unit_id: int, span: Span, data: bytes, multiple: bool | None, came: float
    ) -> None:
        """With function 16 or 15 if `multiple`; None leaves that to the profile. It `came` then."""

        def turns() -> Turns:
            reach, running = self._route(bus_name, unit_id).reach, self._site.devices
            reach.check_write(span)
            if reach.own and reach.own.config.name not in running:
                raise LinkDown("the bridge is reloading the device")
            devices = [(running.get(it.config.name), it) for it in reach.every]
            # One that is offline has no procedure under way, and would refuse the turn.
            return [
                (its, it in reach.same) for its, it in devices if its and (it is reach.own or not its.absent)
            ]

        turns()
        route = self._route(bus_name, unit_id)
        if route.bus.down:
            raise LinkDown(route.bus.down)
        if multiple is None:
            multiple = any(it.config.profile.limits.write_multiple for it in route.reach.same)
        request = write_request(unit_id, span.table, span.start, data, multiple)
        await RawWrite(route.bus, route.guests, request, span, data).run(came + PATIENCE, turns)

    async def probe(self, bus_name: str, unit_id: int, span: Span) -> bool:
        """Whether a unit that the config does not name answers at all. One try, with a short wait."""
        route = self._route(bus_name, unit_id)
        if own := route.reach.own:
            raise CommandError(Code.INVALID_VALUE, f"unit {unit_id} is {own.config.name} already")
        try:
            route.reach.check_read(span)
        except CommandError:
            return False
        try:
            await route.bus.transact(read_request(unit_id, span.table, span.start, span.size), _PROBE)
        except Refused:
            return True
        except (NoReply, TooLong):
            return False
        return True

    def holds(self, route: Route) -> bool:
        """Whether all that it rests on is as it was. Another bus may turn out to lead to the same place."""
        return (
            route.config is self._site.config
            and route.bus is self._site.buses.get(route.bus.name)
            and route.address_changes == sightings.changes
            and (not route.device or route.learned is route.device.learned)
        )

    def _route(self, bus_name: str, unit_id: int) -> Route:
        site = self._site
        if self._guards.config is not site.config:
            self._guards, self._routes = SiteGuards(site.config), {}
        bus, route = site.buses.get(bus_name), self._routes.get((bus_name, unit_id))
        if route and self.holds(route):
            return route
        if bus_name not in site.config.buses:
            raise CommandError(Code.INVALID_VALUE, f'there is no bus "{bus_name[:200]}"')
        if bus is None:
            raise LinkDown(f"bus {bus_name} is not running")
        if bus.passive:
            raise CommandError(Code.READ_ONLY, f"bus {bus_name} is passive, and never transmits")
        reach = self._guards.reach(bus_name, unit_id)
        if unit_id == 0 and not reach.own and not bus.framer.numbered:
            raise CommandError(Code.READ_ONLY, "unit 0 is a broadcast on this bus, and is never sent to")
        device = site.devices.get(reach.own.config.name) if reach.own else None
        guests = _guests.get(bus) or _guests.setdefault(bus, Guests())
        neighbours = [site.buses[it] for it in reach.buses if it in site.buses]
        unit, learned = bus.unit(unit_id), device.learned if device else reach.rules
        route = Route(bus, unit, guests, reach, device, neighbours, learned, site.config, sightings.changes)
        self._routes[bus_name, unit_id] = route
        return route

    @staticmethod
    def _rules(route: Route) -> Rules:
        unit = route.unit
        # A device that has left the config may well go on uploading.
        uploads = route.reach.rules.upload_counts | {size // 2 for size in unit.traits.upload_sizes}
        return replace(route.learned, upload_counts=uploads, unasked=frozenset(unit.unasked_sizes))
