"""Four units polled flat out on a timed line: how much of the wire is used, and how long a write waits."""

import asyncio
import contextlib
import functools
import itertools

from benchmarks.common import Counter, registers, send_commands, spread
from bridge.modbus.line import Line
from bridge.simulator.line import TimedLine
from bridge.simulator.pty import serve_pty
from tests.support.mqtt import Watcher
from tests.support.process import bridge_process
from tests.support.waiting import until

ADDRESSES = (
    0,
    1,
    2,
    4,
    6,
    7,
    10,
    12,
    15,
    16,
    20,
    22,
    100,
    101,
    103,
    106,
    108,
    109,
    200,
    202,
    204,
    205,
    300,
    310,
)
UNITS = 4
TURNAROUND = 0.002


def least_scan(line):
    """The least time of any set of requests: their bytes, two silences each, and the turnaround."""

    @functools.cache
    def best(first):
        costs = [
            line.time(8 + 5 + 2 * size) + 2 * line.silence + TURNAROUND + best(last + 1)
            for last in range(first, len(ADDRESSES))
            if (size := ADDRESSES[last] - ADDRESSES[first] + 1) <= 125
        ]
        return min(costs, default=0)

    return UNITS * best(0)


@contextlib.asynccontextmanager
async def busy_line(broker, baudrate):
    timing = Line(baudrate)
    # As in the limit, a unit waits out the silence that ends the request, and then takes its turnaround.
    units = [
        Counter(unit, changing=400, turnaround=timing.silence + TURNAROUND) for unit in range(1, UNITS + 1)
    ]
    line = TimedLine(units, timing)
    points = registers(ADDRESSES) | registers([500], writable=True, write_only=True)
    devices = {
        f"u{it.unit}": {"bus": "b", "unit_id": it.unit, "poll_interval": 0, "points": points} for it in units
    }
    async with serve_pty(line) as path:
        with bridge_process(broker.port, {"b": {"serial": path, "baudrate": baudrate}}, devices):
            await until(lambda: all(unit.reads for unit in units))
            await asyncio.sleep(3)
            yield line


def scans(requests):
    """How often the least-read register was read."""
    spans = [(it.raw[0], int.from_bytes(it.raw[2:4]), int.from_bytes(it.raw[4:6])) for it in requests]
    counts = [
        sum(unit == asked and start <= address < start + size for asked, start, size in spans)
        for unit in range(1, UNITS + 1)
        for address in ADDRESSES
    ]
    return min(counts)


async def wire(broker):
    for baudrate, target, seconds in ((9600, 0.95, 30), (115200, 0.85, 15)):
        async with busy_line(broker, baudrate) as line:
            line.frames.clear()
            await asyncio.sleep(seconds)
            requests = [frame for frame in line.frames if frame.kind == "request"]
        # From one request to its last repeat, so that only whole scans count.
        last = max(index for index, frame in enumerate(requests) if frame.raw == requests[0].raw)
        scan = (requests[last].start - requests[0].start) / scans(requests[:last])
        ratio = least_scan(line.line) / scan
        yield (
            f"{baudrate} baud: {ratio:.3f} of the limit ({1000 * scan:.1f} ms a scan against "
            f"{1000 * least_scan(line.line):.1f}), {line.silence_violations} silences broken",
            ratio >= target and not line.silence_violations,
        )


async def latency(broker):
    async with Watcher(broker.port, "none") as watcher, busy_line(broker, 9600) as line:
        sent = await send_commands(watcher, "modbus/u2/r500/set", 150, 0.15)
        frames = list(line.frames)
    requests = [frame for frame in frames if frame.kind == "request"]
    writes = {int.from_bytes(frame.raw[4:6]): frame for frame in requests if frame.raw[1] == 6}
    waits = [writes[value].end - at for value, at in sent.items()]
    longest = max(b.end - a.start for a, b in itertools.pairwise(frames) if a.kind == "request")
    bound = longest + 2 * line.line.silence + line.line.time(8)
    yield (
        f"{spread(waits)}, worst {1000 * max(waits):.1f} ms: {max(waits) / bound:.2f} of the longest "
        f"transaction with the write's frame and silences ({1000 * bound:.1f} ms)",
        max(waits) <= bound,
    )
    overtaken = [
        frame.start - at
        for value, at in sent.items()
        for frame in requests
        if at < frame.start < writes[value].start
    ]
    yield (
        f"a poll began at most {1000 * max(overtaken, default=0):.1f} ms into a command's transit",
        None,
    )
