"""The bridge, as its own process, through random faults: `python -m tests.soak.soak --help`.

It adds what the simulation leaves out: real time, ptys, sockets, the broker and the process. The devices and
their judges are the simulation's.
"""

import argparse
import asyncio
import contextlib
import itertools
import json
import math
import random
from collections import Counter

from bridge import eventloop
from bridge.messages import as_json
from bridge.modbus.line import Line
from bridge.profiles.loader import load_profile
from bridge.profiles.model import Profile
from bridge.simulator.device import Reply
from bridge.simulator.line import TimedLine
from bridge.simulator.network import serve_tcp
from bridge.simulator.pty import serve_pty
from tests.simulation.instrument import Instrument
from tests.simulation.judge.device import Judge
from tests.simulation.judge.writes import Command
from tests.simulation.loop import now
from tests.simulation.panel import Panel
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
FAULT_RATE = 0.002  # for each kind, of each request
MOST_GROWTH = 2.0  # megabytes


class Soak:
    def __init__(self, seed, pace):
        self.rng = random.Random(seed)
        self.pace = pace  # seconds between the unpluggings of one line, and between broker restarts
        self.counts = Counter()
        self.problems = []
        self.instruments, self.panels, self.judges = {}, {}, {}  # by device
        self.results = {}  # by id
        self.events = {}  # by seq
        self.broker_up = asyncio.Event()
        self.ending = False

    # Devices

    def judged(self, name, profile, unit):
        instrument = self.instruments[name] = Instrument(name, profile, unit, turnaround=0.002)
        self.panels[name] = Panel(instrument, self.rng)
        judge = Judge(instrument, lambda text: self.problems.append(f"{name}: {text}"), self.counts)
        judge.values.in_transit = math.inf  # a state waits for as long as the broker is away
        judge.writes.results_lag = True
        self.judges[name] = judge
        instrument.layers.append(lambda pdu, respond: judge.writes.requested(pdu) or respond())
        return instrument

    def device(self, name, unit):
        instrument = self.judged(name, Profile(points=READINGS | SETTINGS), unit)
        self.panels[name].shuffle()

        def answer(pdu, respond):
            self.panels[name].measure(len(READINGS))
            return self.with_faults(respond)

        instrument.layers.append(answer)
        instrument.layers.append(lambda pdu, respond: self.counts.update(writes=pdu[0] > 4) or respond())
        return instrument.sim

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

    def uploader(self, unit):
        sim = self.judged("module", load_profile("zh-t08r"), unit).sim
        sim.set("upload_rs485", "ON")
        return sim

    # Faults

    async def run_line(self, line, path):
        """Plugs the adapter in and out. An upload counts once the bridge is known to have the port open."""
        heard = False

        def on_frame(frame):
            nonlocal heard
            heard |= frame.kind == "request" and counting
            if frame.kind == "upload":
                self.judges["module"].uploads.sent(frame.pdu, heard and frame.whole)
                self.panels["module"].drift(0)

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

    async def run_broker(self, broker, cable, watcher, state_dir):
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
            # SQLite is loaded for the first event that has to wait, and that is no growth.
            await until(lambda: any(state_dir.glob("*events.sqlite")), 60)
            self.check_messages(watcher)
            broker.restart()
            self.counts["broker restarts"] += 1
            await watcher.reconnect()
            await asyncio.sleep(self.rng.uniform(0.1, 3))

    async def send_commands(self, watcher):
        names = [name for name in self.instruments if name != "module"]
        for number in itertools.count(1):
            if self.ending:  # on Python 3.11, `publish` can swallow a cancellation
                return
            await asyncio.sleep(self.rng.expovariate(10))
            await self.broker_up.wait()
            name, point = self.rng.choice(names), self.rng.choice(list(SETTINGS))
            value = self.panels[name].value_for(point)
            self.judges[name].writes.submitted(Command(point, value, {point: value}, id=number))
            payload = as_json({"value": value, "id": number}).decode()
            await watcher.publish(f"modbus/{name}/{point}/set", payload)

    # Checks

    def check_messages(self, watcher):
        messages, watcher.messages = watcher.messages, []
        for topic, text, *_ in messages:
            match topic.split("/")[1:]:
                case [name, point, "result"]:
                    if self.is_new(self.results, "id", result := json.loads(text)):
                        self.judges[name].result(point, result)
                case [name, "event", "upload"]:
                    if self.is_new(self.events, "seq", event := json.loads(text)):
                        self.judges[name].event("upload", now(), event)
                case [name, point] if name in self.judges and point in self.instruments[name].points:
                    is_number = self.instruments[name].profile.points[point].kind == "number"
                    self.judges[name].states(
                        {point: json.loads(text) if is_number and text != "None" else text}
                    )

    def is_new(self, seen, key, message):
        """What was in flight when the broker went may come twice."""
        if seen.setdefault(message[key], message) != message:
            self.problems.append(f"{key} {message[key]} came again, changed")
        return seen[message[key]] is message

    def outstanding(self, end):
        unanswered = sum(len(judge.writes.open) for judge in self.judges.values())
        if unanswered:
            yield f"{unanswered} commands got no result"
        if lost := self.judges["module"].uploads.overdue(now() - end):
            yield f"{len(lost)} whole uploads were lost"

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
                jobs.append(self.run_line(line, folder / f"tty{bus}"))
            devices["module"] = {"bus": "b0", "unit_id": 9, "profile": "zh-t08r"}
            bridge = stack.enter_context(bridge_process(cable.port, buses, devices))
            async with asyncio.TaskGroup() as group:
                lines = [group.create_task(job) for job in jobs]
                outages = group.create_task(self.run_broker(broker, cable, watcher, bridge.log.parent))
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
                self.ending, end = True, now()

                def caught_up():
                    self.check_messages(watcher)
                    return not any(self.outstanding(end))

                with contextlib.suppress(AssertionError):
                    await until(caught_up, timeout=60)
                for task in lines:
                    task.cancel()
            self.problems += self.outstanding(end)
            if list(self.events) != list(range(1, len(self.events) + 1)):
                self.problems.append("events are out of order, or have gaps")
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
