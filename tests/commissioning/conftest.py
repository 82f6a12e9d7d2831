import asyncio
import contextlib
import json
import subprocess
import sys
import threading
from typing import NamedTuple

import pytest

from bridge import eventloop
from bridge.cli import main
from bridge.modbus.line import Line
from bridge.simulator.line import TimedLine
from bridge.simulator.network import serve_tcp
from bridge.simulator.pty import serve_pty


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out.splitlines()[-1])


@pytest.fixture
def command(capsys):
    """The real command line, in this process."""

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as exit:
            code = exit.code
        return Ran(code, *capsys.readouterr())

    return run


@pytest.fixture
def process():
    """The real command line as a process, for tests that send it signals."""
    with contextlib.ExitStack() as stack:

        def start(*words):
            words = [sys.executable, "-m", "bridge", *map(str, words)]
            popen = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
            stack.enter_context(popen)
            stack.callback(popen.kill)
            return popen

        yield start


class Bench:
    """Serves devices from a thread, since a command owns the main one. Each method gives the bus's flags."""

    def __init__(self, loop, stack):
        self._loop, self._stack = loop, stack

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(20)

    def enter(self, context):
        return self.call(self._stack.enter_async_context(context))

    def tcp(self, *devices, framing="tcp"):
        server = self.enter(serve_tcp(devices, "127.0.0.1", 0, framing))
        return "--tcp", f"127.0.0.1:{server.port}"

    def pty(self, *devices, baudrate=9600):
        self.line = self.enter(TimedLine(devices, Line(baudrate)))
        return "--serial", self.enter(serve_pty(self.line))


@pytest.fixture
def bench():
    ready, made = threading.Event(), []

    async def serve():
        async with contextlib.AsyncExitStack() as stack:
            loop, stop = asyncio.get_running_loop(), asyncio.Event()
            made.extend([Bench(loop, stack), lambda: loop.call_soon_threadsafe(stop.set)])
            ready.set()
            await stop.wait()

    thread = threading.Thread(target=lambda: eventloop.run(serve()))
    thread.start()
    ready.wait()
    yield made[0]
    made[1]()
    thread.join()
