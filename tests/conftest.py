import os

import pytest

from tests.support.broker import MOSQUITTO, Broker
from tests.support.mqtt import Watcher


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path_factory):
    """No test sees the user's settings or touches their state folder."""
    for name in list(os.environ):
        if name.upper().startswith("MODBUS_BRIDGE_") or name == "STATE_DIRECTORY":
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def mosquitto():
    """Skips a test that needs what only Mosquitto has: a pause, logins, TLS, MQTT 5."""
    if not MOSQUITTO:
        pytest.skip("needs Mosquitto")


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
async def watcher(broker):
    async with Watcher(broker.port) as connected:
        yield connected


@pytest.fixture
def no_internal_errors(caplog):
    """The bridge survives its own bugs, so a test must look for them."""
    caplog.set_level("INFO", "bridge")
    yield
    assert not [record.getMessage() for record in caplog.get_records("call") if record.exc_info]
