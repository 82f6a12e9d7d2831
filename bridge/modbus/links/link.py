"""A link carries bytes. It is opened and reopened by its one owner."""

import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import Callable


class LinkError(Exception):
    """The link cannot be opened. The text names the cause and the cure."""


class Link(ABC):
    name: str  # the port or address, for messages
    can_go_stale = False  # the far end can vanish unannounced, so lasting silence is a reason to reopen
    datagrams = False  # each chunk stands alone
    dials = False  # each opening is a connection of our making, which the far end may have habits about
    serial = False  # a port of this machine's

    @abstractmethod
    async def open(self, received: Callable[[bytes], None], lost: Callable[[str], None]) -> None:
        """Raises LinkError. Once open, `received` gets each chunk and `lost` the cause of the link's end."""

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    async def close(self) -> None:
        """End what `open` began, dropping what is unsent. It may be opened again."""

    def confirm(self) -> None:  # noqa: B027
        """The far end has sent a frame that only the right device would."""

    def slow_delivery(self) -> str:
        """What to do if received bytes turn out to be held back."""
        return "a converter that forwards each frame at once would help"

    async def hang_up(self) -> None:
        """Close politely, with nothing under way."""
        await self.close()

    async def release(self) -> None:
        """Close for good."""
        await self.close()


def describe_error(error: BaseException) -> str:
    """The system's words for an error, without the addresses that asyncio adds and that vary by attempt."""
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return "no answer" if isinstance(error, TimeoutError) else str(error)


class Relay(asyncio.Protocol, asyncio.DatagramProtocol):
    """Passes a transport's news to a link's owner."""

    def __init__(self, received: Callable[[bytes], None], lost: Callable[[str], None]) -> None:
        self.received = received
        self.lost = lost

    def data_received(self, data: bytes) -> None:
        self.received(data)

    def datagram_received(self, data: bytes, addr: object) -> None:
        self.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost(describe_error(exc) if exc else "closed by the other end")
