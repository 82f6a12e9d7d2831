"""A site on a simulated line with its door and its server, and a client that needs no socket."""

import asyncio
import contextlib
import struct

from bridge.config.loader import config_from_data
from bridge.devices.buses import line_of, make_bus
from bridge.devices.raw.access import RawAccess
from bridge.devices.site import Site
from bridge.modbus.line import Line
from bridge.sharing.protocol import Message
from bridge.sharing.service import Service
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.line import TimedLine
from tests.support.recorders import Recorders
from tests.support.rig import eventually, now


def read(address, count=1, function=3):
    return struct.pack(">BHH", function, address, count)


def write(address, *words):
    if len(words) == 1:
        return struct.pack(">BHH", 6, address, *words)
    return struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)


def words(reply):
    assert reply[0] < 0x80, f"exception {reply[1]}"
    return list(struct.unpack(f">{reply[1] // 2}H", reply[2:]))


def code(reply):
    """Of an exception, or None."""
    return reply[1] if reply[0] & 0x80 else None


def config_of(state_dir, buses, devices, **more):
    return config_from_data({"state_dir": str(state_dir), "buses": buses, "devices": devices, **more}, "test")


class Plant:
    """Units are numbered from 1. `unnamed` devices are on the line, and not in the config."""

    def __init__(self, state_dir, devices, unnamed=(), serve=None, **bus):
        bus = bus if "tcp" in bus else {"serial": "/dev/simulated", **bus}
        buses = {"plant": bus | ({} if bus.get("passive") else {"serve": {"writes": True, **(serve or {})}})}
        devices = {
            name: {"bus": "plant", "unit_id": n, **it} for n, (name, it) in enumerate(devices.items(), 1)
        }
        self.sims = {
            name: SimulatedDevice(it.profile, it.settings.unit_id)
            for name, it in config_of(state_dir, buses, devices).devices.items()
        }
        self.config = config_of(state_dir, buses, {k: it for k, it in devices.items() if k not in unnamed})
        settings = self.config.buses["plant"]
        self.line = TimedLine(self.sims.values(), line_of(settings) or Line(115200), settings.framing)
        self.outputs = Recorders()
        self._exits = contextlib.AsyncExitStack()

    async def __aenter__(self):
        await self._exits.enter_async_context(self.line)
        self.link = self.line.link()
        self.site = Site(self.config, [self.outputs], lambda name, it: make_bus(name, it, self.link))
        self.site.start()
        self._exits.push_async_callback(self.site.stop)
        self.bus, self.door = self.site.buses["plant"], RawAccess(self.site)
        if serve := self.config.buses["plant"].serve:
            self.service = Service(self.site, "plant", serve)
            await eventually(lambda: all(self.outputs[name].online for name in self.config.devices))
        return self

    async def __aexit__(self, *_):
        await self._exits.aclose()

    async def ask(self, unit, pdu):
        message = Message(bytes(5), unit, pdu, now())
        outcome = self.service.start(message)
        if isinstance(outcome, bytes):
            return outcome
        try:
            await asyncio.wait([outcome])
        finally:
            outcome.cancel()
        return self.service.finish(message, outcome)

    @contextlib.asynccontextmanager
    async def flat_out(self, *askers):
        """Each is called again and again."""

        async def repeat(ask):
            while True:
                await ask()
                await asyncio.sleep(0.002)

        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(repeat(it)) for it in askers]
            yield
            for task in tasks:
                task.cancel()
