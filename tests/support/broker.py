"""A broker of a test's or benchmark's own, on a free loopback port."""

import getpass
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from bridge.simulator.broker import HOST, embedded_broker, free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


class Broker:
    """Mosquitto where it is installed, else the embedded broker. Nothing is retained across a restart.

    `config` is further lines for Mosquitto; it can be changed between starts.
    """

    host = HOST

    def __init__(self, config="", port=0):
        self.config = config
        self.port = port or free_port()
        self.process = None
        self._running = ExitStack()
        self._log = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        if MOSQUITTO:
            self._start_mosquitto()
        elif self.config:
            raise RuntimeError("extra config needs Mosquitto")
        else:
            self._running.enter_context(embedded_broker(self.port))
        return self

    def stop(self):
        """Ends it as a crash would: no wills go out."""
        self._running.close()
        self.process = None

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        """Freezes Mosquitto, with its sockets left open."""
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def log(self):
        """What the running Mosquitto has logged."""
        return self._log.read_text(errors="replace")

    def _start_mosquitto(self):
        folder = Path(self._running.enter_context(tempfile.TemporaryDirectory(prefix="broker-")))
        lines = [
            f"listener {self.port} {HOST}",
            "set_tcp_nodelay true",
            # The default of 1000 drops messages when a watcher falls behind on a loaded machine.
            "max_queued_messages 1000000",
        ]
        if os.geteuid() == 0:
            # As root it would otherwise become a user who cannot read the test's files.
            lines.append(f"user {getpass.getuser()}")
        if "allow_anonymous" not in self.config:
            lines.append("allow_anonymous true")
        (folder / "conf").write_text("\n".join([*lines, self.config, ""]))
        self._log = folder / "log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", folder / "conf"], stdout=log, stderr=log)
        self._running.callback(self.process.wait)
        self._running.callback(self.process.kill)
        ports = [self.port, *map(int, re.findall(r"^listener (\d+)", self.config, re.MULTILINE))]
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                for port in ports:
                    socket.create_connection((HOST, port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.005)
        reason = self.log()
        self.stop()
        raise RuntimeError(f"Mosquitto did not start:\n{reason}")
