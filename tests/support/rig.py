"""Real buses and devices on a simulated line, with a recorder in place of the broker."""

import asyncio
import contextlib
import json
from collections import defaultdict

from bridge.config.loader import config_from_data
from bridge.devices.buses import line_of, make_bus
from bridge.devices.device import Device
from bridge.messages import as_json
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.line import TimedLine

FIVE = {
    "module": {"profile": "zh-t08r"},
    "oven": {"profile": "ohr-bg30"},
    "laser": {"profile": "tsmp-laser"},
    "flow": {"profile": "lwgy"},
    "meter": {"profile": "panel-meter"},
}


def now():
    return asyncio.get_running_loop().time()


async def eventually(condition, within=20):
    deadline = now() + within
    while not (result := condition()):
        assert now() < deadline, f"not met within {within} s"
        await asyncio.sleep(0.005)
    return result


class Recorder:
    """One device's output, and the way to command it. `sim` is the simulated device behind it."""

    def __init__(self):
        self.sim = self.device = self.description = None
        self.values = {}
        self.history = defaultdict(list)
        self.availabilities = []
        self.events = []
        self.results = []
        self._ids = 0

    def describe(self, description):
        self.description = description

    def availability(self, online):
        self.availabilities.append(online)

    def states(self, values):
        self.values.update(values)
        for key, value in values.items():
            self.history[key].append(value)

    def event(self, name, time, fields):
        self.events.append({"event_type": name, **json.loads(as_json(fields))})

    def result(self, point, result):
        self.results.append(json.loads(as_json(result)))

    @property
    def online(self):
        return self.availabilities[-1:] == [True]

    @property
    def offline(self):
        return self.availabilities[-1:] == [False]

    def entity(self, key):
        return next(entity for entity in self.description.entities if entity.key == key)

    async def send(self, point, payload, retained=False):
        count = len(self.results)
        self.device.command(point, payload if isinstance(payload, bytes) else payload.encode(), retained)
        await eventually(lambda: len(self.results) > count, within=120)
        return self.results[count]

    async def set(self, point, value):
        self._ids += 1
        tag = self._ids
        self.device.command(point, as_json({"value": value, "id": tag}))
        [result] = await eventually(lambda: [it for it in self.results if it.get("id") == tag], within=120)
        return {key: item for key, item in result.items() if key != "id"}


class Rig:
    """Build it, prepare the `sim`s, then enter it. Units are numbered from 1 in the order given."""

    def __init__(self, state_dir, devices, turnaround=0.005, line_echoes=False, **bus):
        data = {
            "state_dir": str(state_dir),
            "buses": {"plant": {"serial": "/dev/simulated", **bus}},
            "devices": {
                name: {"bus": "plant", "unit_id": unit, **device}
                for unit, (name, device) in enumerate(devices.items(), 1)
            },
        }
        self.config = config_from_data(data, "test")
        self.recorders = {name: Recorder() for name in devices}
        for name, config in self.config.devices.items():
            self[name].sim = SimulatedDevice(config.profile, config.settings.unit_id, turnaround=turnaround)
        settings = self.config.buses["plant"]
        sims = [recorder.sim for recorder in self.recorders.values()]
        self.line = TimedLine(sims, line_of(settings), settings.framing, echo=line_echoes)
        self.link = self.line.link()

    def __getitem__(self, name):
        return self.recorders[name]

    async def __aenter__(self):
        await self.line.__aenter__()
        self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()
        await self.line.__aexit__()

    def start(self):
        self.bus = make_bus("plant", self.config.buses["plant"], self.link)
        self._task = asyncio.create_task(self.bus.run())
        for name, recorder in self.recorders.items():
            recorder.availabilities.clear()
            recorder.device = Device(self.config.devices[name], self.bus, recorder, self.config.state_dir)
            recorder.device.start()

    async def stop(self):
        await asyncio.gather(*(recorder.device.stop() for recorder in self.recorders.values()))
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task

    async def settled(self):
        """Every device is online, and has had all its points read."""

        def done(recorder):
            wanted = {entity.key for entity in recorder.description.entities if entity.readable}
            return recorder.online and wanted <= recorder.values.keys()

        await eventually(lambda: all(map(done, self.recorders.values())), within=60)


def lose_reply(sim, number, then_silent=False):
    """The device carries out its `number`th request from now (counted from 0), but its reply is lost."""
    seen = []

    def intercept(pdu, respond):
        seen.append(pdu)
        reply = respond()
        if len(seen) - 1 != number:
            return reply
        sim.silent = then_silent
        return None

    sim.intercept = intercept
    return seen


def logged(caplog, text):
    return [record.getMessage() for record in caplog.records if text in record.getMessage()]
