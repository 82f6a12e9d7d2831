"""Name look-ups that have their own time, and hold up nothing else.

asyncio looks names up in its few shared threads, where some that hang starve every other look-up and all file
work, and keep the process from exiting. Here each name has a daemon thread while it is looked up, however
many ask for it, and an address needs none. No answer is reused: the name may have moved to another device.
"""

import asyncio
import concurrent.futures
import contextlib
import ipaddress
import socket
import threading
from collections.abc import Awaitable, Callable
from typing import TypeVar

T = TypeVar("T")

# The C library gives each of three name servers two tries of 5 s.
LOOKUP_TIMEOUT = 35.0
_OLD_ADDRESSES = 3  # kept for each name, since a connection to one may still be open

_under_way: dict[str, concurrent.futures.Future[list[str]]] = {}


class Unresolved(OSError):
    """The text is for the user."""


class Sightings:
    """Where names have been found, to tell whether two lead to one device. It outlasts buses and reloads."""

    def __init__(self) -> None:
        self.changes = 0
        self._by_name: dict[str, list[str]] = {}

    def note(self, name: str, addresses: list[str]) -> None:
        before = self._by_name.get(name := name.lower())
        if before is None or not set(addresses) <= set(before):
            old = [it for it in before or () if it not in addresses]
            self._by_name[name] = addresses + old[:_OLD_ADDRESSES]
            self.changes += 1

    def may_be_one(self, host: str, other: str) -> bool:
        """Until a name's first look-up has ended, it may be any host."""
        ours, theirs = self._forms(host.lower()), self._forms(other.lower())
        return ours is None or theirs is None or not ours.isdisjoint(theirs)

    def _forms(self, host: str) -> set[str] | None:
        if host in self._by_name:
            return {host, *self._by_name[host]}
        return {host} if is_address(host) else None


sightings = Sightings()


async def resolve(host: str) -> list[str]:
    """The addresses of `host`, the preferred first."""
    if is_address(host):
        return [host]
    try:
        addresses = await _ask(host)
    except Unresolved:
        sightings.note(host, [])
        raise
    sightings.note(host, addresses)
    return addresses


def is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


async def _ask(host: str) -> list[str]:
    if (answer := _under_way.get(host)) is None:
        answer = concurrent.futures.Future()
        answer.set_running_or_notify_cancel()  # so that one who gives up does not cancel it for the others
        _under_way[host] = answer
        try:
            threading.Thread(target=_look_up, args=(host, answer), name="look-up", daemon=True).start()
        except RuntimeError:
            del _under_way[host]
            raise Unresolved("the name cannot be looked up: the system allows no more threads") from None
    try:
        async with asyncio.timeout(LOOKUP_TIMEOUT):
            return await asyncio.wrap_future(answer)
    except TimeoutError:
        raise _unresolved(f"no answer in {LOOKUP_TIMEOUT:g} s") from None


async def reach(host: str, connect: Callable[[str], Awaitable[T]], timeout: float) -> T:
    """Tries each address of `host` in turn, for `timeout` each. If all fail, raises the last one's error."""
    *others, last = await resolve(host)
    for address in others:
        with contextlib.suppress(OSError):
            async with asyncio.timeout(timeout):
                return await connect(address)
    async with asyncio.timeout(timeout):
        return await connect(last)


def _look_up(host: str, answer: concurrent.futures.Future[list[str]]) -> None:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        del _under_way[host]
        answer.set_exception(_unresolved(getattr(error, "strerror", None) or str(error)))
        return
    del _under_way[host]
    # A link-local IPv6 address is of no use without its interface.
    addresses = (f"{at[0]}%{at[3]}" if len(at) == 4 and at[3] else str(at[0]) for *_, at in found)
    answer.set_result(list(dict.fromkeys(addresses)))


def _unresolved(cause: str) -> Unresolved:
    return Unresolved(f"the name cannot be looked up ({cause}); check it, or give the address")
