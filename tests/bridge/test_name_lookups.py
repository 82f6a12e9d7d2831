"""The system's resolver is replaced by one that takes as long as the test likes."""

import asyncio
import socket
import threading
from collections import Counter

import pytest

from bridge import resolver
from bridge.devices.raw.access import RawAccess
from bridge.devices.site import Site
from bridge.messages import CommandError
from bridge.modbus.links import network_links
from bridge.modbus.links.link import LinkError
from bridge.modbus.links.network_links import TcpLink
from bridge.modbus.planner import Span
from bridge.profiles.loader import load_profile
from bridge.simulator.broker import free_port
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.network import serve_tcp
from tests.sharing.plant import config_of
from tests.support.recorders import Recorders
from tests.support.waiting import until


class NameServer:
    """`slow.*` is loopback and `twice.*` two of its addresses, once `answer` is set. No other name exists."""

    def __init__(self):
        self.asked = Counter()
        self.answer = threading.Event()
        self._real = socket.getaddrinfo

    def __call__(self, host, *arguments, **options):
        if not host.endswith(".invalid"):
            return self._real(host, *arguments, **options)
        self.asked[host] += 1
        self.answer.wait(60)
        known = {"slow": ["127.0.0.1"], "twice": ["127.0.0.2", "127.0.0.1"]}.get(host.partition(".")[0])
        if not known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [found for address in known for found in self._real(address, *arguments, **options)]


@pytest.fixture
def names(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", server := NameServer())
    yield server
    server.answer.set()
    for thread in threading.enumerate():
        if thread.name == "look-up":
            thread.join()


def meter(bus):
    return {"bus": bus, "profile": "lwgy", "poll_interval": 0.05}


async def test_names_that_hang_hold_up_neither_the_broker_nor_another_bus_nor_a_stop(bridge, watcher, names):
    async with serve_tcp([SimulatedDevice(load_profile("lwgy"), 1)]) as server:
        kinds = ["tcp", "udp", "listen"] * 14
        buses = {f"b{n}": {kind: f"gone{n}.invalid:{free_port()}"} for n, kind in enumerate(kinds)}
        buses["lab"] = {"tcp": f"localhost:{server.port}"}
        async with bridge(buses, {name: meter(name) for name in buses}):
            await watcher.wait("modbus/lab/availability", "online")
            await until(lambda: len(names.asked) == len(kinds))
    await asyncio.get_running_loop().shutdown_default_executor()
    assert set(names.asked.values()) == {1}


async def test_a_look_up_may_take_longer_than_a_connect_and_is_shared(names, monkeypatch):
    monkeypatch.setattr(network_links, "_CONNECT_TIMEOUT", 0.3)
    async with serve_tcp([]) as server:
        links = [TcpLink("twice.invalid", server.port) for _ in range(3)]
        leaver, *others = [asyncio.create_task(link.open(print, lambda cause: None)) for link in links]
        done, _ = await asyncio.wait(others, timeout=0.4)
        assert not done
        leaver.cancel()
        names.answer.set()
        await asyncio.gather(*others)
        await until(lambda: len(server.peers) == 2)
        for link in links:
            await link.close()
    assert names.asked == {"twice.invalid": 1}


async def test_a_failed_look_up_says_why_and_is_not_remembered(names, monkeypatch):
    link = TcpLink("gone.invalid", 502)
    with monkeypatch.context() as patch:
        patch.setattr(resolver, "LOOKUP_TIMEOUT", 0.01)
        with pytest.raises(LinkError, match=r"gone.invalid:502: the name cannot be looked up \(no answer"):
            await link.open(print, print)
    names.answer.set()
    for _ in range(3):
        with pytest.raises(LinkError, match=r"\(Name or service not known\); check it, or give the address"):
            await link.open(print, print)
    assert names.asked["gone.invalid"] >= 3


@pytest.mark.parametrize(("host", "same"), [("slow.guarded.invalid", True), ("gone.guarded.invalid", False)])
async def test_a_named_bus_shares_its_guards_until_it_is_known_to_lead_elsewhere(tmp_path, names, host, same):
    def config(retries):
        buses = {"named": {"tcp": f"{host}:{server.port}", "retries": retries}}
        device = {
            "bus": "named",
            "points": {"a": {"address": 0}},
            "limits": {"never_read": {"holding": [40]}},
        }
        return config_of(tmp_path, buses | {"plain": {"tcp": f"127.0.0.1:{server.port}"}}, {"boiler": device})

    def is_guarded():
        try:
            door.admit("plain", 1, Span.holding(40))
        except CommandError:
            return True
        return False

    async with serve_tcp([]) as server:
        site = Site(config(retries=1), [Recorders()])
        site.start()
        door = RawAccess(site)
        await until(lambda: names.asked)
        assert is_guarded()
        names.answer.set()
        await until(lambda: site.buses["named"].is_open or "looked up" in (site.buses["named"].down or ""))
        assert is_guarded() == same
        names.answer.clear()
        reload = asyncio.create_task(site.reload(config(retries=2)))
        while not reload.done():
            await asyncio.sleep(0)
            assert is_guarded() == same
        await site.stop()
