import contextlib

import pytest

from tests.integration.programs import HomeAssistant, installed, serve_plant


@pytest.fixture(params=["oldest", "newest"])
def version(request):
    return request.param


@pytest.fixture
def hass(version, broker, tmp_path):
    python = installed(f"HOME_ASSISTANT_{version.upper()}", f"home-assistant-{version}/bin/python")
    return HomeAssistant(python, tmp_path / "hass", broker.port)


@pytest.fixture
async def plants(broker, tmp_path):
    """Makes a gateway's plant from its devices and `mqtt` settings."""
    async with contextlib.AsyncExitStack() as stack:

        async def make(devices, **mqtt):
            folder = tmp_path / mqtt.get("base_topic", "modbus").replace("/", "-")
            return await stack.enter_async_context(serve_plant(folder, broker.port, devices, mqtt))

        yield make
