"""Links that we dial: TCP and UDP."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable

from bridge.modbus.links.link import Link, LinkError, Relay, describe_error
from bridge.resolver import reach

_CONNECT_TIMEOUT = 5.0
_CHUNK = 4096
_TCP_OPTIONS = {
    "TCP_KEEPIDLE": 10,
    "TCP_KEEPINTVL": 3,
    "TCP_KEEPCNT": 3,
    # The kernel would resend a write for a quarter of an hour, and deliver it whenever the cable came back.
    "TCP_USER_TIMEOUT": 5000,
}


def tune(transport: asyncio.BaseTransport) -> None:
    """Notice a dead peer, and never deliver what was unsent at closing."""
    connection = transport.get_extra_info("socket")
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    for name, value in _TCP_OPTIONS.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


class _Stream(Relay, asyncio.BufferedProtocol):
    """Without a buffer of ours, asyncio allocates a quarter of a megabyte for each read."""

    def __init__(self, received: Callable[[bytes], None], lost: Callable[[str], None]) -> None:
        super().__init__(received, lost)
        self._buffer = memoryview(bytearray(_CHUNK))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.received(self._buffer[:nbytes].tobytes())


class TcpLink(Link):
    can_go_stale = True
    dials = True

    def __init__(self, host: str, port: int) -> None:
        self.name = f"tcp {host}:{port}"
        self._address = (host, port)
        self._transport: asyncio.Transport | None = None

    async def open(self, received: Callable[[bytes], None], lost: Callable[[str], None]) -> None:
        relay = _Stream(received, lambda cause: lost(f"the connection to {self.name} ended: {cause}"))
        loop, (host, port) = asyncio.get_running_loop(), self._address
        try:
            transport, _ = await reach(
                host, lambda address: loop.create_connection(lambda: relay, address, port), _CONNECT_TIMEOUT
            )
            self._transport = transport
            tune(transport)
        except OSError as error:
            await self.close()
            raise LinkError(f"cannot connect to {self.name}: {describe_error(error)}") from None

    def send(self, data: bytes) -> None:
        if self._transport:
            self._transport.write(data)

    async def hang_up(self) -> None:
        """A small TCP stack may not free its one socket on a reset."""
        if self._transport:
            with contextlib.suppress(OSError):
                connection = self._transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 0, 0))
        await self.close()

    async def close(self) -> None:
        if self._transport:
            self._transport.abort()
            self._transport = None


class _FromHost(Relay):
    """A device that sends to a fixed port may do so from any port of its own."""

    host = ""

    def datagram_received(self, data: bytes, addr: object) -> None:
        if isinstance(addr, tuple) and addr[0] == self.host:
            self.received(data)


class UdpLink(Link):
    """Only the device's datagrams are heard."""

    datagrams = True
    can_go_stale = True  # its name may have moved to another address

    def __init__(self, host: str, port: int, local_port: int | None = None) -> None:
        self.name = f"udp {host}:{port}"
        self._address = (host, port)
        self._local_port = local_port
        self._peer: tuple[str, int] | None = None
        self._transport: asyncio.DatagramTransport | None = None

    async def open(self, received: Callable[[bytes], None], lost: Callable[[str], None]) -> None:
        loop, (host, port), relay = asyncio.get_running_loop(), self._address, Relay(received, lost)
        first = Relay(lambda data: None, lambda cause: None) if self._local_port else relay
        try:
            self._transport, _ = await reach(
                host,
                lambda address: loop.create_datagram_endpoint(lambda: first, remote_addr=(address, port)),
                _CONNECT_TIMEOUT,
            )
        except OSError as error:
            raise LinkError(f"cannot reach {self.name}: {describe_error(error)}") from None
        if self._local_port and self._transport:
            await self._bind(self._transport, self._local_port, _FromHost(received, lost))

    async def _bind(self, route: asyncio.DatagramTransport, port: int, relay: _FromHost) -> None:
        """On the one address of this machine that faces the device, which `route` has found."""
        own, self._peer = route.get_extra_info("sockname"), route.get_extra_info("peername")
        relay.host = route.get_extra_info("peername")[0]
        connection = socket.socket(route.get_extra_info("socket").family, socket.SOCK_DGRAM)
        await self.close()
        try:
            connection.bind((own[0], port, *own[2:]))
        except OSError as error:
            connection.close()
            raise LinkError(
                f"cannot take local_port {port} for {self.name}: {describe_error(error)}"
            ) from None
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: relay, sock=connection)

    def send(self, data: bytes) -> None:
        if self._transport:
            self._transport.sendto(data, self._peer)

    async def close(self) -> None:
        if self._transport:
            self._transport.abort()
            self._transport = None
            await asyncio.sleep(0)  # the socket closes a turn later, and its port may be wanted again
