"""A pseudo-terminal joined to a timed line, for any program that opens a serial port."""

import asyncio
import os
import select
import termios
import tty
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from bridge.simulator.line import TimedLine, garble

_LOOK_AGAIN = 0.005  # seconds; a pty gives no sign when somebody opens it
_BACKLOG = 1.0  # seconds of unsent bytes at which a writer is made to wait, as a UART's buffer would


class _Pty:
    """We hold only the controlling side, so a hang-up tells us that nobody has the port open."""

    def __init__(self, line: TimedLine) -> None:
        self.link = line.link()
        self._loop = asyncio.get_running_loop()
        self._speed: int | None = getattr(termios, f"B{line.line.baudrate}", None)
        self._fd, port = os.openpty()
        self.path = os.ttyname(port)
        tty.setraw(port)
        if self._speed is not None:
            settings = termios.tcgetattr(port)
            settings[tty.ISPEED] = settings[tty.OSPEED] = self._speed
            termios.tcsetattr(port, termios.TCSANOW, settings)
        os.close(port)
        os.set_blocking(self._fd, False)
        self._poll = select.poll()
        self._poll.register(self._fd, select.POLLIN)
        self._unread = False  # bytes may lie in the port's queue
        self._timer = self._loop.call_later(0, self._listen)

    def close(self) -> None:
        self._timer.cancel()
        self._loop.remove_reader(self._fd)
        os.close(self._fd)

    def write(self, data: bytes) -> None:
        if not any(events & select.POLLHUP for _, events in self._poll.poll(0)):
            self._unread = True
            with suppress(OSError):  # a full queue overruns, as a UART's does
                os.write(self._fd, self._as_understood(data))

    def _as_understood(self, data: bytes) -> bytes:
        matches = self._speed is None or termios.tcgetattr(self._fd)[tty.OSPEED] == self._speed
        return data if matches else garble(data)

    def _listen(self) -> None:
        self._loop.add_reader(self._fd, self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self.link.send(self._as_understood(data))
        else:
            self._drop_unread()
        if not data or self.link.sending[1] - self._loop.time() > _BACKLOG:
            self._loop.remove_reader(self._fd)
            wake = self.link.sending[1] - _BACKLOG if data else self._loop.time() + _LOOK_AGAIN
            self._timer = self._loop.call_at(wake, self._listen)

    def _drop_unread(self) -> None:
        """What the last program left unread would greet the next."""
        if self._unread:
            self._unread = False
            with suppress(OSError, termios.error):
                port = os.open(self.path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                try:
                    termios.tcflush(port, termios.TCIFLUSH)
                finally:
                    os.close(port)


def _is_leftover(symlink: Path, pty: Path) -> bool:
    """What a killed simulator leaves: a link to a pty that is gone, or is now ours."""
    if not symlink.is_symlink():
        return False
    target = symlink.readlink()
    return target == pty or (target.parent == pty.parent and not target.exists())


def _unlink_if_ours(symlink: Path, target: str) -> None:
    with suppress(OSError):
        if str(symlink.readlink()) == target:
            symlink.unlink()


@asynccontextmanager
async def serve_pty(line: TimedLine, symlink: str | Path | None = None) -> AsyncIterator[str]:
    """Yields the port's path: `symlink`, if given. Uploads run only inside `async with line`."""
    async with AsyncExitStack() as stack:
        pty = _Pty(line)
        stack.callback(pty.close)
        await pty.link.open(pty.write, lambda cause: None)
        stack.push_async_callback(pty.link.close)
        if symlink is not None:
            path = Path(symlink)
            if _is_leftover(path, Path(pty.path)):
                path.unlink()
            path.symlink_to(pty.path)
            stack.callback(_unlink_if_ours, path, pty.path)
        yield pty.path if symlink is None else str(symlink)
