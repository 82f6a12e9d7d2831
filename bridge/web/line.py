"""A bus as one open page follows it: its counters, and its frames for as long as the page is there."""

import asyncio
import dataclasses
from collections import deque
from collections.abc import Iterator

from bridge.devices.site import Site
from bridge.modbus.bus import Bus
from bridge.modbus.framing import Frame, Noise
from bridge.modbus.trace import Tracer
from bridge.web.replies import json_list

_FRAMES = 100  # of one tick; a busier bus shows the latest, and says how many it left out
_SHOWN_BYTES = 260


class LineWatch:
    def __init__(self, site: Site, name: str) -> None:
        self._site = site
        self._name = name
        self._bus: Bus | None = None
        self._frames: deque[tuple[bool, Frame | Noise]] = deque(maxlen=_FRAMES)
        self._count = 0
        self._tracer = Tracer()
        self._mid_stream = True  # the next frame may answer a request that was not seen

    def close(self) -> None:
        if self._bus:
            self._bus.unwatch(self._take)

    def _take(self, sent: bool, item: Frame | Noise) -> None:
        self._frames.append((sent, item))
        self._count += 1

    async def news(self, with_units: bool) -> dict[str, object] | None:
        bus = self._site.buses.get(self._name)
        if bus is not self._bus:  # a reload may replace it
            self.close()
            self._bus = bus
            if bus:
                bus.watch(self._take)
                self._tracer = Tracer(bus.options.tolerate)
        if bus is None:
            return None
        frames, skipped = list(self._frames), self._count - len(self._frames)
        self._frames.clear()
        self._count = 0
        if skipped:
            # Or it would pair a reply with a request from before the gap.
            self._tracer = Tracer(bus.options.tolerate)
        if frames and (skipped or self._mid_stream):
            self._mid_stream = False
            if not frames[0][0]:
                del frames[0]  # a reply with no request would pass for an upload
        news: dict[str, object] = {
            "clock": asyncio.get_running_loop().time(),
            "open": bus.is_open,
            "down": bus.down,
            "timed": bus.line is not None,
            "counters": dataclasses.asdict(bus.counters) | {"noise_bytes": bus.noise_bytes},
            "skipped": skipped,
            "frames": await json_list(self._frame(bus, *it) for it in frames),
        }
        if with_units:
            news["units"] = await json_list(self._units(bus))
        return news

    def _frame(self, bus: Bus, sent: bool, item: Frame | Noise) -> dict[str, object]:
        traced = self._tracer.describe(sent, item)
        length = bus.line.time(len(item.raw)) if bus.line else 0.0
        return {
            # A frame that is sent is stamped at its first byte, and one that is heard at its last.
            "start": item.at if sent else item.at - length,
            "length": length,
            "sent": sent,
            "kind": traced.kind,
            "unit": traced.unit,
            "meaning": traced.meaning.rpartition("  [")[0],
            "bytes": item.raw[:_SHOWN_BYTES].hex(" ").upper(),
        }

    def _units(self, bus: Bus) -> Iterator[dict[str, object]]:
        for name, device in [it for it in self._site.devices.items() if it[1].bus is bus]:
            unit = device.unit
            yield {
                "name": name,
                "unit": unit.number,
                "online": device.online,
                "turnaround": unit.reads.usual(0) if len(unit.reads) else None,
                "counters": dataclasses.asdict(unit.counters),
            }
