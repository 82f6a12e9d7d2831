"""What `serve` adds to a read on TCP, beside modbus-proxy, and what clients that misbehave cost."""

import asyncio
import contextlib
import itertools
import os
import random
import resource
import socket
import statistics
import struct
import sys
import time

from benchmarks.common import Counter, p95, registers, send_commands, spread
from bridge.modbus.framing import TcpFramer
from bridge.modbus.line import Line
from bridge.profiles.loader import load_profile
from bridge.simulator.broker import HOST, free_port
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.line import TimedLine
from bridge.simulator.network import serve_tcp
from bridge.simulator.pty import serve_pty
from tests.support.mqtt import Watcher
from tests.support.process import Process, bridge_process, scratch
from tests.support.waiting import until

MODBUS_PROXY = os.environ.get("MODBUS_PROXY", ".integration/modbus-proxy/bin/modbus-proxy")
PACES = (  # rounds, reads in each, and the pause after a read
    ("back to back", 200, 50, 0),
    ("every 10 ms", 100, 5, 0.01),
    ("every 1.2 s", 60, 1, 0.4),  # the three routes' pauses add up
)
REGISTERS = 10
CONNECTIONS = 1000
SIZES = (1, 2, 5, 8, 10, 16, 30, 60)  # of the eight clients' reads


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def served(broker, device_port, port, poll_interval):
    bus = {"tcp": f"{HOST}:{device_port}", "serve": {"listen": f"{HOST}:{port}"}}
    device = {"bus": "b", "poll_interval": poll_interval, "points": registers(range(REGISTERS))}
    return bridge_process(broker.port, {"b": bus}, {"d": device})


def round_trips(ports, rounds, count, pause):
    """By name. The routes take turns, so that whatever else the machine does falls on all alike."""
    times = {name: [] for name in ports}
    with contextlib.ExitStack() as stack:
        links = {
            name: stack.enter_context(socket.create_connection((HOST, it))) for name, it in ports.items()
        }
        for _ in range(rounds):
            for name, link in links.items():
                for number in range(count):
                    request = TcpFramer.encode(1, bytes([3, 0, 0, 0, REGISTERS]), number)
                    began = time.perf_counter()
                    link.sendall(request)
                    reply = link.recv(300)
                    times[name].append(time.perf_counter() - began)
                    assert (reply[:2], reply[7:]) == (request[:2], b"\3\x14" + bytes(2 * REGISTERS))
                    if pause:
                        time.sleep(pause)
    return times


async def delay(broker):
    direct, ours, theirs = free_port(), free_port(), free_port()
    proxy = [MODBUS_PROXY, "--bind", f"tcp://{HOST}:{theirs}", "--modbus", f"tcp://{HOST}:{direct}"]
    device = [sys.executable, "-m", "benchmarks.yardsticks", "answer", direct]
    with scratch() as folder, Process(device, folder / "device"), Process(proxy, folder / "proxy"):
        await until(lambda: listening(direct) and listening(theirs), 60)
        with served(broker, direct, ours, poll_interval=1):
            await until(lambda: listening(ours), 60)
            await asyncio.sleep(2)
            ports = {"direct": direct, "ours": ours, "theirs": theirs}
            for work, *pace in PACES:
                times = await asyncio.to_thread(round_trips, ports, *pace)
                yield f"{work}: a direct read takes {spread(times['direct'])}", None
                for label, figure in (("median", statistics.median), ("p95", p95)):
                    own, other = (figure(times[it]) - figure(times["direct"]) for it in ("ours", "theirs"))
                    text = (
                        f"adds {1e6 * own:.0f} µs, {own / other:.2f} of modbus-proxy ({1e6 * other:.0f} µs)"
                    )
                    yield f"{work}: {label} {text}", own <= other if label == "median" else None


async def gaps(broker):
    module, meter, port = SimulatedDevice(load_profile("zh-t08r"), 1), Counter(2), free_port()
    module.set("upload_rs485", "ON")
    polls, answers = [], []

    def answer(pdu, _):
        """Each register holds its address."""
        address, count = struct.unpack_from(">HH", pdu, 1)
        if pdu[0] == 6:
            return pdu
        polls.append(address == 0)
        return struct.pack(f">BB{count}H", pdu[0], 2 * count, *range(address, address + count))

    async def client(count):
        reader, writer = await asyncio.open_connection(HOST, port)
        with contextlib.closing(writer):
            for address in range(100, 0xFF00):
                writer.write(TcpFramer.encode(2, struct.pack(">BHH", 3, address, count)))
                reply = await reader.readexactly((await reader.readexactly(6))[5])
                right = reply[3:] == struct.pack(f">{count}H", *range(address, address + count))
                answers.append(f"exception {reply[2]}" if reply[1] == 0x83 else "right" if right else "wrong")

    async def poll_rate(seconds):
        before = sum(polls)
        await asyncio.sleep(seconds)
        return (sum(polls) - before) / seconds

    meter.intercept = answer
    points = registers(range(4)) | registers([50], writable=True, write_only=True)
    devices = {
        "module": {"bus": "b", "profile": "zh-t08r"},
        "meter": {"bus": "b", "unit_id": 2, "poll_interval": 0, "points": points},
    }
    async with TimedLine([module, meter], Line(9600)) as line, serve_pty(line) as path:
        with bridge_process(
            broker.port, {"b": {"serial": path, "serve": {"listen": f"{HOST}:{port}"}}}, devices
        ):
            await until(lambda: polls, 60)
            await asyncio.sleep(8)
            alone, sent, destroyed = await poll_rate(5), line.uploads_sent, line.uploads_destroyed
            async with asyncio.TaskGroup() as tasks:
                clients = [tasks.create_task(client(count)) for count in SIZES]
                share = await poll_rate(60) / alone
                async with Watcher(broker.port, "none") as watcher:
                    commands = await send_commands(watcher, "modbus/meter/r50/set", 60, 0.25)
                for task in clients:
                    task.cancel()
            sent, destroyed = line.uploads_sent - sent, line.uploads_destroyed - destroyed
    counts = ", ".join(f"{answers.count(it)} {it}" for it in sorted({"right", "wrong", *answers}))
    yield f"answers: {counts}", set(answers) == {"right"}
    yield f"{destroyed} of {sent} uploads destroyed", destroyed <= sent / 100
    yield f"a device that is polled flat out keeps {share:.2f} of its rate", share >= 0.5
    waits, ahead = zip(*(held_up(line.frames, *it) for it in commands.items()), strict=True)
    yield f"`/set` until the device has the write: {spread(waits)}, worst {1000 * max(waits):.1f} ms", None
    yield f"in the gap that it goes in, it waits for at most {max(ahead)} transaction", max(ahead) <= 1


def held_up(frames, value, sent_at):
    """How long a command took to be written, and the transactions that it waited for in its gap."""
    write = next(it for it in frames if it.raw[:6] == struct.pack(">BBHH", 2, 6, 50, value))
    between = [it.kind for it in frames if sent_at < it.end < write.start]
    in_its_gap = itertools.takewhile(lambda kind: kind != "upload", reversed(between))
    return write.end - sent_at, list(in_its_gap).count("reply")


def misbehave(port, seconds):
    """Connections that send garbage, half a frame, nothing, or requests whose replies they never read."""
    rng, links, opened = random.Random(1), [], 0
    request = TcpFramer.encode(1, bytes([3, 0, 0, 0, 125]))
    ends = time.monotonic() + seconds
    while time.monotonic() < ends:
        link = socket.create_connection((HOST, port))
        link.setblocking(False)
        with contextlib.suppress(OSError):
            link.send(rng.choice([rng.randbytes(4096), request[:9], b"", request * 5000]))
        links.append(link)
        opened += 1
        if len(links) > CONNECTIONS:
            links.pop(0).close()
        time.sleep(0.002)
    for link in links:
        link.close()
    return opened


async def abuse(broker):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * CONNECTIONS), most))
    device, port, polls = Counter(1), free_port(), []
    answer = device.intercept
    device.intercept = lambda pdu, respond: (
        pdu[4] == REGISTERS and polls.append(time.monotonic()),
        answer(pdu, respond),
    )[1]
    async with serve_tcp([device]) as server:
        with served(broker, server.port, port, poll_interval=0.1) as process:
            await until(lambda: len(polls) > 20, 60)
            sizes, opened, first = [process.megabytes()], 0, len(polls)
            for _ in range(2):
                opened += await asyncio.to_thread(misbehave, port, 10)
                sizes.append(process.megabytes())
    rate = (len(polls) - first) / (polls[-1] - polls[first - 1])
    pause = max(b - a for a, b in zip(polls[first - 1 :], polls[first:], strict=False))
    grown = sizes[-1] - sizes[0]
    yield f"{opened} connections: {', then '.join(f'{it:.1f}' for it in sizes)} MB", grown < 5
    yield f"{rate:.2f} polls a second of 10, at most {1000 * pause:.0f} ms apart", rate > 9.9 and pause < 0.2
