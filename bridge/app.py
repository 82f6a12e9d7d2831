"""The bridge: buses, the devices on them, and the gateway to the broker, wired together."""

import asyncio
import contextlib
import dataclasses
from collections.abc import Callable, Collection
from typing import Any, Self

from bridge.config.model import Config
from bridge.devices.buses import make_bus
from bridge.devices.device import Device
from bridge.devices.tasks import keep_running
from bridge.faults import BadInput
from bridge.modbus.bus import Bus
from bridge.modbus.port import Tap
from bridge.modbus.unit import Counters
from bridge.mqtt.gateway import Gateway

_LEAST_LOAD_WINDOW = 0.05


class Bridge:
    """Runs for the length of an `async with` block."""

    def __init__(self, config: Config, tap: Callable[[Bus], Tap] | None = None) -> None:
        self.config = config
        self.buses: dict[str, Bus] = {}
        self._tap = tap
        self._bus_tasks: dict[str, asyncio.Task[None]] = {}
        self._devices: dict[str, Device] = {}
        self._gateway = Gateway(config.mqtt, config.homeassistant, config.state_dir, self._stats)
        self._exits = contextlib.AsyncExitStack()
        self._line_times: dict[tuple[str, str], tuple[float, float]] = {}
        self._owed_until = 0.0  # until when a reply to a bus that has stopped may still come

    async def __aenter__(self) -> Self:
        self._start_missing()
        await self._exits.enter_async_context(self._gateway)
        return self

    async def __aexit__(self, *exception: object) -> None:
        # Devices first, since releasing a lock needs the bus, and its result the broker.
        async with self._exits:
            await self._stop(list(self._devices), list(self.buses))

    @property
    def stalled(self) -> list[str]:
        """The buses that have stopped making progress. A missing adapter or a dead unit is progress."""
        return [name for name, bus in self.buses.items() if bus.stalled or self._bus_tasks[name].done()]

    async def reload(self, config: Config) -> None:
        """Only what has changed is disturbed."""
        old = self.config
        if (config.mqtt.base_topic, config.state_dir) != (old.mqtt.base_topic, old.state_dir):
            raise BadInput("a new mqtt.base_topic or state_dir needs a restart")
        buses = [name for name, settings in old.buses.items() if config.buses.get(name) != settings]
        devices = [
            name
            for name, device in old.devices.items()
            if config.devices.get(name) != device or device.settings.bus in buses
        ]
        await self._stop(devices, buses)
        for name in old.devices.keys() - config.devices.keys():
            self._gateway.detach(name)
        self.config = config
        self._gateway.reconfigure(config.mqtt, config.homeassistant)
        self._start_missing()

    def _start_missing(self) -> None:
        for name, settings in self.config.buses.items():
            if name not in self.buses:
                self.buses[name] = bus = make_bus(name, settings)
                bus.port.tap = self._tap(bus) if self._tap else None
                self._bus_tasks[name] = asyncio.create_task(self._run_bus(bus))
        for name, config in self.config.devices.items():
            if name not in self._devices:
                channel = self._gateway.attach(name)
                device = Device(config, self.buses[config.settings.bus], channel, self.config.state_dir)
                self._devices[name] = device
                channel.bind(device)
                device.start()

    async def _run_bus(self, bus: Bus) -> None:
        # It may be a stopped bus's line under any name, and would take that one's reply for its own.
        if not bus.framer.numbered and (wait := self._owed_until - asyncio.get_running_loop().time()) > 0:
            await asyncio.sleep(wait)
        await keep_running(f"bus {bus.name}", bus.run)

    async def _stop(self, devices: Collection[str], buses: Collection[str]) -> None:
        await asyncio.gather(*(self._devices[name].stop() for name in devices))
        for name in devices:
            del self._devices[name]
            self._line_times.pop(("device", name), None)
        stopped = [self.buses.pop(name) for name in buses]
        tasks = [self._bus_tasks.pop(name) for name in buses]
        for name, task in zip(buses, tasks, strict=True):
            self._line_times.pop(("bus", name), None)
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        debts = [unit.late.until for bus in stopped for unit in bus.units.values()]
        self._owed_until = max([self._owed_until, *debts])

    def _stats(self) -> dict[str, Any]:
        buses = {
            name: self._counts(("bus", name), bus, bus.counters)
            | {"noise_bytes": bus.noise_bytes, "connected": bus.port.is_open}
            for name, bus in self.buses.items()
        }
        devices = {
            name: self._counts(("device", name), self.buses[device.config.settings.bus], device.unit.counters)
            | {"bus": device.config.settings.bus, "online": device.online}
            for name, device in self._devices.items()
        }
        return {"buses": buses, "devices": devices}

    def _counts(self, key: tuple[str, str], bus: Bus, counters: Counters) -> dict[str, Any]:
        """`line_load` is the share of the time since the last report."""
        counts = dataclasses.asdict(counters)
        now, total = asyncio.get_running_loop().time(), counts.pop("line_time")
        then, before = self._line_times.get(key, (bus.started_at, 0.0))
        self._line_times[key] = (now, total)
        load = (total - before) / max(now - then, _LEAST_LOAD_WINDOW)
        return counts | {"line_load": round(min(max(load, 0), 1), 3) if bus.options.line else None}
