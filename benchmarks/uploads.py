"""Uploads in real time: between polls on a slow line, and in a flood on TCP."""

import asyncio
import contextlib
import json
import struct

from benchmarks.common import now, subscriber
from bridge.modbus.line import Line
from bridge.profiles.loader import load_profile
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.line import TimedLine
from bridge.simulator.network import serve_tcp
from bridge.simulator.pty import serve_pty
from tests.support.mqtt import Watcher
from tests.support.process import bridge_process
from tests.support.waiting import until

SECONDS = 60


def number_next(module, sent, pdu, whole):
    """Channel 1 counts the frames, so that each event can be matched with its own."""
    hundredths = int.from_bytes(pdu[2:6])
    if whole:
        sent.append(hundredths / 100)
    module.set("resistance_1", (hundredths + 1) / 100)


async def gaps(broker):
    profiles = {"module": "zh-t08r", "oven": "ohr-bg30", "flow": "lwgy"}
    sims = {
        name: SimulatedDevice(load_profile(it), unit) for unit, (name, it) in enumerate(profiles.items(), 1)
    }
    devices = {name: {"bus": "b", "unit_id": sims[name].unit, "profile": it} for name, it in profiles.items()}
    module, whole, results = sims["module"], [], []
    module.set("upload_rs485", "ON")
    line = TimedLine(sims.values(), Line(9600))
    async with line, serve_pty(line) as path, Watcher(broker.port, "modbus/#") as watcher:
        with bridge_process(broker.port, {"b": {"serial": path}}, devices):
            await watcher.wait("modbus/module/event/upload")
            line.on_frame = lambda it: it.kind == "upload" and number_next(module, whole, it.pdu, it.whole)
            for name in sims:
                await watcher.wait(f"modbus/{name}/availability", "online")
            start, polls = now(), len(sims["flow"].requests)
            while now() < start + SECONDS:
                results.append(await watcher.command("modbus/oven/setpoint", str(len(results))))
                await asyncio.sleep(0.7)
            rate = (len(sims["flow"].requests) - polls) / (now() - start)
            module.set("upload_rs485", "OFF")
            await asyncio.sleep(1)
    published = [event.get("values", [None])[0] for event in watcher.objects("modbus/module/event/upload")]
    complete = published[-len(whole) :] == whole
    written = sum(result == {"status": "ok", "value": value} for value, result in enumerate(results))
    wrong = sum(
        float(text) != sims[name].get(key)
        for name, key in (
            ("oven", "process_value"),
            ("flow", "flow"),
            ("flow", "total"),
            ("module", "resistance_2"),
        )
        for text in watcher.texts(f"modbus/{name}/{key}")
    )
    yield (
        f"{line.uploads_destroyed} of {line.uploads_sent} uploads destroyed, "
        f"{'every' if complete else 'NOT every'} whole one published, {wrong} wrong values, "
        f"{written} of {len(results)} writes ok, the flow meter polled {rate:.2f} times a second",
        line.uploads_destroyed <= line.uploads_sent / 100
        and complete
        and not wrong
        and written == len(results),
    )


class Flooder(SimulatedDevice):
    """Numbers its frames without the simulator's codec, which could not keep up a thousand a second."""

    def __init__(self):
        super().__init__(load_profile("zh-t08r"), 1)
        self.interval = None
        self.sent = []

    def upload_interval(self, port):
        return self.interval

    def uploads(self, port):
        hundredths = 100_000 + len(self.sent)
        self.sent.append(hundredths / 100)
        return [struct.pack(">BB8I", 3, 32, *range(hundredths, hundredths + 8))]


async def flood(broker):
    modules = {f"m{n}": Flooder() for n in range(4)}
    sent = {name: module.sent for name, module in modules.items()}
    async with contextlib.AsyncExitStack() as stack:
        buses, received = {}, {}
        for name, module in modules.items():
            server = await stack.enter_async_context(serve_tcp([module]))
            buses[name] = {"tcp": f"127.0.0.1:{server.port}"}
            received[name] = await stack.enter_async_context(
                subscriber(broker, f"modbus/{name}/event/upload")
            )
        devices = {name: {"bus": name, "profile": "zh-t08r"} for name in modules}
        bridge = stack.enter_context(bridge_process(broker.port, buses, devices))
        await until(lambda: all(module.requests for module in modules.values()))
        await asyncio.sleep(1)
        used = bridge.cpu()
        for interval, seconds in ((0.004, SECONDS), (None, 0)):
            for module in modules.values():
                module.interval = interval
            await asyncio.sleep(seconds)
        share = (bridge.cpu() - used) / SECONDS
        await asyncio.sleep(2)
        got = {
            name: [json.loads(it).get("values", [None])[0] for it in lines()]
            for name, lines in received.items()
        }
    yield (
        f"{sum(map(len, got.values()))} events for {sum(map(len, sent.values()))} frames, "
        f"{'all' if got == sent else 'NOT all'} right and in order, at {share:.2f} of a core",
        got == sent and share < 0.5 and min(map(len, sent.values())) > 0.99 * SECONDS / 0.004,
    )
