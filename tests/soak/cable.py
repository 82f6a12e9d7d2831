"""A TCP relay on loopback that can be cut."""

import asyncio
import contextlib


class Cable:
    def __init__(self, target_port):
        self._target_port = target_port
        self._connected = False
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self.cut()
        self._server.close()

    def connect(self):
        self._connected = True

    def cut(self):
        self._connected = False
        while self._writers:
            self._writers.pop().close()

    async def _serve(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            if self._connected:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
                self._writers |= {writer, far_writer}
                await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))


async def _copy(reader, writer):
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while (data := await reader.read(65536)) and not writer.is_closing():
            writer.write(data)
