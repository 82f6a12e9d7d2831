import socket
import sys

import pytest

from bridge.faults import Failure
from bridge.simulator.broker import embedded_broker
from tests.support.mqtt import Watcher, retained


async def test_the_embedded_broker_retains_a_large_message():
    pytest.importorskip("iotcore")
    with embedded_broker() as port:
        async with Watcher(port) as watcher:
            await watcher.publish("big", "x" * 1_000_000, retain=True)
            await watcher.wait("big")
        assert len((await retained(port))["big"]) == 1_000_000


def test_a_taken_port_is_named():
    pytest.importorskip("iotcore")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(Failure, match=str(port)), embedded_broker(port):
            pass


def test_without_the_demo_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "iotcore", None)
    with pytest.raises(Failure, match=r"\[demo\]"), embedded_broker():
        pass
