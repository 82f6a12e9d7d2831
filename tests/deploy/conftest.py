import asyncio
import contextlib
import json
import os
import signal
import socket
import sys

import pytest

from tests.support.waiting import until


class Service:
    """`run` as its own process, with the test in the service manager's place."""

    def __init__(self, folder, port, manager):
        self.config = folder / "bridge.yaml"
        self.process = None
        self._log = folder / "log"
        self._port = port
        self._manager = manager
        self._heard = []

    def configure(self, buses, devices, **mqtt):
        self.config.write_text(
            json.dumps({"mqtt": {"port": self._port, **mqtt}, "buses": buses, "devices": devices})
        )

    async def launch(self):
        address = os.fsdecode(self._manager.getsockname()).replace("\0", "@")
        with self._log.open("wb") as log:
            self.process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "bridge", "run", "--config", self.config),
                env=os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "150000"},
                stdout=log,
                stderr=log,
            )

    async def start(self, buses, devices, **mqtt):
        self.configure(buses, devices, **mqtt)
        await self.launch()
        await self.hears("READY=1")

    async def reload(self):
        """Returns the status that it reports when it is ready again."""
        self.process.send_signal(signal.SIGHUP)
        await self.hears("READY=1")
        return [line for line in self._heard if line.startswith("STATUS=")][-1].removeprefix("STATUS=")

    async def hears(self, line, times=1):
        """Waits for further notifications. Nothing is awaited between a test's action and this count."""
        wanted = self._heard.count(line) + times
        await until(lambda: self._heard.count(line) >= wanted)

    def receive(self):
        self._heard += self._manager.recv(4096).decode().split("\n")

    @property
    def heard(self):
        return list(self._heard)

    @property
    def log(self):
        return self._log.read_text()


@pytest.fixture
async def service(tmp_path, broker):
    loop = asyncio.get_running_loop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # a free abstract address
        service = Service(tmp_path, broker.port, manager)
        loop.add_reader(manager, service.receive)
        yield service
        loop.remove_reader(manager)
    if service.process:
        with contextlib.suppress(ProcessLookupError):
            service.process.kill()
        await service.process.wait()
        assert "Traceback" not in service.log


@pytest.fixture(autouse=True)
def _quick_installs(monkeypatch):
    """Compiling modules that no test imports would take much of each install's time."""
    monkeypatch.setenv("PIP_COMPILE", "0")
