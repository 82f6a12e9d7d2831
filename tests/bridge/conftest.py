import pytest

from bridge.app import Bridge
from bridge.config.loader import config_from_data


@pytest.fixture
def bridge(broker, tmp_path, no_internal_errors):
    """Makes the real bridge, on the test's broker, from its buses and devices."""

    def make(buses, devices, **mqtt):
        data = {"mqtt": {"port": broker.port, **mqtt}, "state_dir": str(tmp_path)}
        return Bridge(config_from_data(data | {"buses": buses, "devices": devices}, "test"))

    return make
