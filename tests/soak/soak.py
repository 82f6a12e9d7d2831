"""The bridge, as its own process, through random faults: `python -m tests.soak.soak --help`.

Every reading is a fresh random number that only its own point was given, every command has a value of its
own, and every upload is numbered. So a value in the wrong place, a write nobody asked for and a lost event
each show, with no need to know what the bridge did.
"""

import argparse
import asyncio
import contextlib
import itertools
import json
import random
import struct
from collections import Counter, defaultdict

from bridge import eventloop
from bridge.modbus.line import Line
from bridge.modbus.pdu import Table
from bridge.profiles.loader import load_profile
from bridge.profiles.model import Profile
from bridge.simulator.device import Reply, SimulatedDevice
from bridge.simulator.line import TimedLine
from bridge.simulator.network import serve_tcp
from bridge.simulator.pty import serve_pty
from tests.soak.cable import Cable
from tests.support.broker import Broker
from tests.support.mqtt import Watcher
from tests.support.process import bridge_process, scratch
from tests.support.waiting import until

# Too far apart to merge, so that their replies look alike.
READINGS = {f"in{n}": {"address": 200 * n, "type": "uint32"} for n in range(3)}
SETTINGS = {
    "word": {"address": 1000, "writable": True, "poll_interval": 1},
    "long": {"address": 1200, "type": "uint32", "writable": True, "poll_interval": 1},
    "field": {"address": 1400, "bits": "2-15", "writable": True, "poll_interval": 1},
}
OTHER_BITS = 0b10
FAULT_RATE = 0.002  # for each kind, of each request
MOST_GROWTH = 2.0  # megabytes


def now():
    return asyncio.get_running_loop().time()


def words_for(point, value):
    return {"word": [value], "long": [0, value], "field": [value << 2 | OTHER_BITS]}[point]


class Soak:
    def __init__(self, seed, pace):
        self.rng = random.Random(seed)
        self.pace = pace  # seconds between the unpluggings of one line, and between broker restarts
        self.counts = Counter()
        self.problems = []
        self.sims = {}
        self.issued = defaultdict(set)  # by topic, the values that the point has held
        self.commands = {}  # by value: the device and point
        self.writes = defaultdict(list)  # by value: when a device took it
        self.results = defaultdict(list)  # by value: when each came, and what
        self.uploads = set()  # the numbers of those that reached the bridge whole
        self.events = {}  # by seq
        self.broker_up = asyncio.Event()

    # Devices

    def device(self, name, unit):
        sim = self.sims[name] = SimulatedDevice(Profile(points=READINGS | SETTINGS), unit, turnaround=0.002)
        sim.registers[Table.HOLDING][SETTINGS["field"]["address"]] = OTHER_BITS
        for point in SETTINGS:
            self.issued[f"modbus/{name}/{point}"].add("0")
        by_address = {point["address"]: key for key, point in READINGS.items()}

        def answer(pdu, respond):
            if pdu[0] == 3 and (key := by_address.get(int.from_bytes(pdu[1:3]))):
                value = self.rng.getrandbits(32)
                self.issued[f"modbus/{name}/{key}"].add(str(value))
                return struct.pack(">BBI", 3, 4, value)
            reply = respond()
            while sim.writes:
                self.check_write(name, *sim.writes.pop())
            return reply

        sim.intercept = lambda pdu, respond: self.with_faults(lambda: answer(pdu, respond))
        return sim

    def with_faults(self, respond):
        self.counts["transactions"] += 1
        faults = ("lost requests", "lost replies", "corrupt replies", "late replies")
        draw = int(self.rng.random() / FAULT_RATE)
        if draw >= len(faults):
            return respond()
        self.counts[faults[draw]] += 1
        if draw == 0:
            return None
        reply = respond()
        return (None, Reply(reply, corrupt=True), Reply(reply, self.rng.uniform(0.1, 1.5)))[draw - 1]

    def check_write(self, name, address, words):
        self.counts["writes"] += 1
        point = next((key for key, it in SETTINGS.items() if it["address"] == address), None)
        value = words[-1] >> 2 if point == "field" else words[-1]
        if self.commands.get(value) != (name, point) or words != words_for(point, value):
            self.problems.append(f"{name}: nobody asked for {words} at {address}")
        elif self.results[value]:
            self.problems.append(f"{name}: {value} was written after its result")
        self.writes[value].append(now())
        self.issued[f"modbus/{name}/{point}"].add(str(value))

    def uploader(self, unit):
        sim = SimulatedDevice(load_profile("zh-t08r"), unit, turnaround=0.002)
        sim.set("resistance_1", 1000)
        sim.set("upload_rs485", "ON")
        return sim

    # Faults

    async def run_line(self, line, path, module):
        """Plugs the adapter in and out. An upload counts once the bridge is known to have the port open."""
        heard = False

        def on_frame(frame):
            nonlocal heard
            heard |= frame.kind == "request" and counting
            if frame.kind == "upload":
                number = int.from_bytes(frame.pdu[2:6])
                module.set("resistance_1", (number + 1) / 100)
                self.issued["modbus/module/resistance_1"].add(str(number / 100))
                self.issued["modbus/module/resistance_1"].add(str((number + 1) / 100))
                if heard and frame.whole:
                    self.uploads.add(number)

        line.on_frame = on_frame
        while True:
            counting = True
            async with serve_pty(line, path):
                until_time = now() + self.rng.uniform(0.5, 1.5) * self.pace
                while now() < until_time:
                    await asyncio.sleep(self.rng.expovariate(1))
                    line.inject(self.rng.randbytes(self.rng.randint(1, 20)))
                    self.counts["bursts of noise"] += 1
                # What is still in the adapter when it is pulled never arrived.
                counting = heard = False
                await asyncio.sleep(1)
            self.counts["unpluggings"] += 1
            await asyncio.sleep(self.rng.uniform(0.1, 2))

    async def run_broker(self, broker, cable, watcher):
        """The bridge is cut off first, so that nothing the broker had accepted dies with it."""
        while True:
            cable.connect()
            await watcher.wait("modbus/bridge/status", "online", timeout=60)
            self.broker_up.set()
            await asyncio.sleep(self.rng.uniform(0.5, 1.5) * self.pace)
            self.broker_up.clear()
            await asyncio.sleep(1)
            cable.cut()
            await watcher.wait("modbus/bridge/status", "offline")
            self.check_messages(watcher)
            broker.restart()
            self.counts["broker restarts"] += 1
            await watcher.reconnect()
            await asyncio.sleep(self.rng.uniform(0.1, 3))

    async def send_commands(self, watcher):
        for value in itertools.count(1):
            await asyncio.sleep(self.rng.expovariate(10))
            await self.broker_up.wait()
            name, point = self.commands[value] = (
                self.rng.choice(list(self.sims)),
                self.rng.choice(list(SETTINGS)),
            )
            await watcher.publish(f"modbus/{name}/{point}/set", {"value": value, "id": value})

    # Checks

    def check_messages(self, watcher):
        messages, watcher.messages = watcher.messages, []
        for topic, text, *_ in messages:
            if topic.endswith("/result"):
                result = json.loads(text)
                self.results[result["id"]].append(result)
            elif topic.endswith("/event/upload"):
                event = json.loads(text)
                if self.events.setdefault(event["seq"], event) != event:
                    self.problems.append(f"event {event['seq']} came again, changed")
            elif topic in self.issued or topic.rpartition("/")[2] in READINGS:
                self.counts["values"] += 1
                if text not in self.issued[topic]:
                    self.problems.append(f"{topic} never held {text}")

    def event_numbers(self):
        return [
            round(100 * it["values"][0]) if "values" in it else it["raw"][0] << 16 | it["raw"][1]
            for it in self.events.values()
        ]

    def unanswered(self):
        return [value for value in self.commands if not self.results[value]]

    def conclude(self):
        numbers = self.event_numbers()
        if list(self.events) != list(range(1, len(numbers) + 1)) or numbers != sorted(set(numbers)):
            self.problems.append("events are out of order, or have gaps")
        if lost := self.uploads.difference(numbers):
            self.problems.append(f"{len(lost)} whole uploads were lost")
        if false := [it for it in numbers if str(it / 100) not in self.issued["modbus/module/resistance_1"]]:
            self.problems.append(f"{len(false)} events hold what was never uploaded")
        if unanswered := self.unanswered():
            self.problems.append(f"{len(unanswered)} commands got no result")
        for value, results in self.results.items():
            for result in results[:1]:
                self.counts[f"results {result.get('code', 'ok')}"] += 1
                if result["status"] == "ok" and not (self.writes[value] and result["value"] == value):
                    self.problems.append(f"command {value} is ok, but was not written")
                if result.get("code") in ("offline", "busy") and self.writes[value]:
                    self.problems.append(f"command {value} is {result['code']}, but was written")
        self.counts["events"] = len(numbers)

    async def run(self, transactions, writes):
        async with contextlib.AsyncExitStack() as stack:
            folder, broker = stack.enter_context(scratch()), stack.enter_context(Broker())
            watcher = await stack.enter_async_context(Watcher(broker.port, "modbus/#"))
            cable = await stack.enter_async_context(Cable(broker.port))
            buses, devices, jobs = {}, {}, []
            for bus, framing in enumerate(("rtu", "rtu", "rtu", "ascii", "tcp")):
                sims = {f"d{bus}_{unit}": self.device(f"d{bus}_{unit}", unit) for unit in (1, 2, 3)}
                for name, sim in sims.items():
                    points = READINGS | SETTINGS
                    devices[name] = {
                        "bus": f"b{bus}",
                        "unit_id": sim.unit,
                        "poll_interval": 0.04,
                        "points": points,
                    }
                buses[f"b{bus}"] = {"framing": framing, "timeout": 0.2}
                if framing == "tcp":
                    server = await stack.enter_async_context(serve_tcp(sims.values()))
                    buses[f"b{bus}"]["tcp"] = f"127.0.0.1:{server.port}"
                    continue
                module = self.uploader(9) if bus == 0 else None
                line = TimedLine([*sims.values(), *filter(None, [module])], Line(115200), framing)
                await stack.enter_async_context(line)
                buses[f"b{bus}"] |= {"serial": str(folder / f"tty{bus}"), "baudrate": 115200}
                jobs.append(self.run_line(line, folder / f"tty{bus}", module))
            devices["module"] = {"bus": "b0", "unit_id": 9, "profile": "zh-t08r"}
            self.issued["modbus/module/resistance_1"].add("1000.0")
            bridge = stack.enter_context(bridge_process(cable.port, buses, devices))
            async with asyncio.TaskGroup() as group:
                lines = [group.create_task(job) for job in jobs]
                outages = group.create_task(self.run_broker(broker, cable, watcher))
                commands = group.create_task(self.send_commands(watcher))
                sizes = []
                while (
                    self.counts["transactions"] < transactions
                    or self.counts["writes"] < writes
                    or not (
                        self.counts["broker restarts"]
                        and self.counts["unpluggings"]
                        and self.broker_up.is_set()
                    )
                ):
                    await asyncio.sleep(0.25)
                    self.check_messages(watcher)
                    if self.counts["broker restarts"]:
                        sizes.append(bridge.megabytes())
                outages.cancel()
                commands.cancel()
                uploads = set(self.uploads)

                def caught_up():
                    self.check_messages(watcher)
                    return not self.unanswered() and uploads.issubset(self.event_numbers())

                with contextlib.suppress(AssertionError):
                    await until(caught_up, timeout=60)
                self.uploads = uploads
                for task in lines:
                    task.cancel()
            self.conclude()
            warm, last = sizes[len(sizes) // 4], sizes[-1]
            self.counts["kB when warm"], self.counts["kB at the end"] = round(1024 * warm), round(1024 * last)
            if last - warm > MOST_GROWTH:
                self.problems.append(f"memory grew from {warm:.1f} to {last:.1f} MB")
            if code := bridge.stop():
                self.problems.append(f"the bridge exited with {code}")
            if "Traceback" in (log := bridge.log.read_text()):
                self.problems.append(log[log.index("Traceback") :][:2000])
        return self


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--transactions", type=int, default=100_000)
    parser.add_argument("--writes", type=int, default=1000)
    args = parser.parse_args()
    soak = eventloop.run(Soak(args.seed, pace=20).run(args.transactions, args.writes))
    print(*(f"{count:9} {name}" for name, count in sorted(soak.counts.items())), sep="\n")
    print(*soak.problems[:50], f"{len(soak.problems)} problems", sep="\n")
    return 1 if soak.problems else 0


if __name__ == "__main__":
    raise SystemExit(main())
