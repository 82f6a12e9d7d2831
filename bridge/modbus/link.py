"""A link carries bytes. It is opened and reopened by its one owner."""

from abc import ABC, abstractmethod
from collections.abc import Callable


class LinkError(Exception):
    """The link cannot be opened. The text names the cause and the cure."""


class Link(ABC):
    name: str  # the port or address, for messages
    can_go_stale = False  # the far end can vanish unannounced, so lasting silence is a reason to reopen
    datagrams = False  # each chunk stands alone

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

    async def release(self) -> None:
        """Close for good."""
        await self.close()
