"""Which devices a request to a unit id may reach, and what their configs forbid it. No I/O.

A request is held to the guards of every device that it may reach:

1. the device of that id, on its bus and on any other bus to the same host and port;
2. all of those buses' devices, if the id may not be what it seems. That is so for 0 and 248 to 255, with
   `tolerate: [unit_id]`, and for an id that the config does not name on a network, where many servers ignore
   the id.

They come from the config and not from the running devices or buses, so they hold during a reload too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bridge.config.model import Config, DeviceConfig
from bridge.config.settings import BusSettings
from bridge.devices.reads.layout import Layout
from bridge.messages import Code, CommandError
from bridge.modbus.planner import Rules, Span
from bridge.resolver import sightings

_HIGHEST_ID = 247
_BROADCAST = 0


class Guards:
    """One device's."""

    def __init__(self, config: DeviceConfig) -> None:
        self.config = config
        self.layout = Layout(config)
        self.unread = list(self._unread())
        self.shut = list(self._shut())
        writes = [it.write for it in config.profile.points.values() if it.write]
        self.settle = max((it.settle or 0.0 for it in writes), default=0.0)

    def _unread(self) -> Iterator[Span]:
        """What no raw read may touch.

        The polls also leave out a `write.address`. But a device may show something else there, and its other
        clients read across it.
        """
        profile = self.config.profile
        for table, ranges in profile.limits.never_read.items():
            yield from (Span(table, first, last + 1) for first, last in ranges)
        yield from (self.layout.spans[key] for key, it in self.layout.points.items() if not it.has_value)
        yield from (Span.holding(it.address) for it in profile.locks.values() if not it.readable)
        yield from (Span(it.sample.table, it.window[0], it.window[1] + 1) for it in profile.buffers.values())

    def _shut(self) -> Iterator[tuple[Span, str]]:
        """What no raw write may touch. A bit field shuts its whole register, which a write sets whole."""
        profile, allowed = self.config.profile, self.config.settings.allow_writes
        for key, point in profile.points.items():
            if point.guarded and key not in allowed:
                cause = f"{key} is guarded; name it in the device's `allow_writes`"
            elif point.lock:
                cause = f"{key} is written only under the {point.lock} lock; use its `/set` topic"
            else:
                continue
            written = point.written
            yield Span(point.table, point.address, point.end), cause
            yield Span(written.table, written.address, written.end), cause
            if point.write and (block := point.write.block):
                yield Span(written.table, block[0], block[1] + 1), cause
        for name, lock in profile.locks.items():
            yield Span.holding(lock.address), f"only the bridge may write the {name} lock"
        for table, ranges in profile.limits.never_read.items():
            for first, last in ranges:
                yield Span(table, first, last + 1), "it is under `never_read`"
        for name, buffer in profile.buffers.items():
            yield (
                Span(buffer.sample.table, buffer.window[0], buffer.window[1] + 1),
                f"it is the {name} window",
            )


@dataclass(frozen=True)
class Reach:
    """All that a request to one unit id on one bus may get to."""

    unit_id: int
    buses: tuple[str, ...]  # this one, and any other to the same place
    own: Guards | None  # the device that the config gives this id on this bus
    same: tuple[Guards, ...]  # that one, and any with this id on another bus to the same place
    every: tuple[Guards, ...]  # those, and the ones that it only may be
    rules: Rules

    def check_read(self, span: Span) -> None:
        asked = self.rules.around([span])
        for guards in self.every:
            if avoided := next((it for it in guards.unread if it.overlaps(asked)), None):
                raise self._refusal(guards, Code.GUARDED, f"its profile says never to read {avoided}")

    def check_write(self, span: Span) -> None:
        if self.unit_id == _BROADCAST and not self.own:
            raise CommandError(Code.READ_ONLY, "a write to unit 0 may be a broadcast, and is never sent")
        for guards in self.every:
            if guards.config.settings.read_only:
                raise self._refusal(guards, Code.READ_ONLY, "it is set to read_only")
            for shut, cause in guards.shut:
                if shut.overlaps(span):
                    raise self._refusal(guards, Code.GUARDED, f"{shut} is not written: {cause}")
        for guards in self.same:
            if not span.table.holds_bits and span.size > (most := guards.config.profile.limits.max_write):
                raise self._refusal(
                    guards, Code.OUT_OF_RANGE, f"it takes at most {most} registers in a write"
                )

    def _refusal(self, guards: Guards, code: Code, cause: str) -> CommandError:
        name = guards.config.name
        if guards in self.same:
            return CommandError(code, f"unit {self.unit_id} is {name}, and {cause}")
        text = f"unit {self.unit_id} may be {name} under another id, and {cause}"
        cure = "" if self.own else f". If it is another device, add it to the config as unit {self.unit_id}"
        return CommandError(code, text + cure)


class SiteGuards:
    """Those of one config."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._by_bus: dict[str, list[Guards]] = {}
        self._reaches: dict[tuple[str, int, tuple[str, ...]], Reach] = {}

    def reach(self, bus: str, unit_id: int) -> Reach:
        key = bus, unit_id, self._same_place(bus)
        if key not in self._reaches:
            self._reaches[key] = self._reach(*key)
        return self._reaches[key]

    def _same_place(self, name: str) -> tuple[str, ...]:
        """This bus and those that may lead to the same host and port. In the config's order."""
        own = self.config.buses[name]
        return tuple(key for key, it in self.config.buses.items() if key == name or _may_meet(own, it))

    def _on(self, bus: str) -> list[Guards]:
        if bus not in self._by_bus:
            self._by_bus[bus] = [Guards(it) for it in self.config.devices.values() if it.settings.bus == bus]
        return self._by_bus[bus]

    def _reach(self, bus: str, unit_id: int, names: tuple[str, ...]) -> Reach:
        devices = [guards for name in names for guards in self._on(name)]
        same = [it for it in devices if it.config.settings.unit_id == unit_id]
        own = next((it for it in same if it.config.settings.bus == bus), None)
        any_id = (
            not _is_plain(unit_id)
            or any("unit_id" in self.config.buses[name].tolerate for name in names)
            or (not own and _may_ignore_id(self.config.buses[bus]))
        )
        # What one bus calls the server itself, another may well reach by a plain id.
        every = [
            it
            for it in devices
            if any_id
            or it in same
            or (it.config.settings.bus != bus and not _is_plain(it.config.settings.unit_id))
        ]
        first = own or next(iter(same), None)
        uploads = frozenset(count for it in every for count in it.layout.rules().upload_counts)
        rules = replace(first.layout.rules() if first else Rules(), upload_counts=uploads)
        return Reach(unit_id, names, own, tuple(same), tuple(every), rules)


def _may_meet(bus: BusSettings, other: BusSettings) -> bool:
    ours, theirs = bus.tcp or bus.udp, other.tcp or other.udp
    return bool(ours and theirs and ours.port == theirs.port and sightings.may_be_one(ours.host, theirs.host))


def _is_plain(unit_id: int) -> bool:
    return _BROADCAST < unit_id <= _HIGHEST_ID


def _may_ignore_id(bus: BusSettings) -> bool:
    """Serial framing with a baud rate means a converter, behind which each unit minds its own id."""
    return not bus.serial and (bus.framing == "tcp" or not bus.baudrate)
