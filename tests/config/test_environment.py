import pytest

from bridge.config.loader import parse_config
from bridge.faults import BadInput

CONFIG = """\
mqtt: {host: from-file, username: bridge, password_file: absent}
buses:
  Plant: {serial: /dev/ttyUSB0}
devices:
  hot-tank: &tank {bus: Plant, profile: ohr-bg30, points: {setpoint: {max: 100}}}
  cold-tank: {<<: *tank, unit_id: 2}
"""


@pytest.fixture
def load(monkeypatch):
    def with_variables(**variables):
        for name, value in ({"MQTT__PASSWORD": "hunter2"} | variables).items():
            monkeypatch.setenv(f"MODBUS_BRIDGE_{name}", value)
        return parse_config(CONFIG)

    return with_variables


@pytest.mark.parametrize(
    "password", ["007", "null", "1e3", "true", '{"a": 1}', '"quoted"', "[1, 2]", " a,b "]
)
def test_a_password_from_the_environment_stays_text_and_replaces_the_files(load, password):
    assert load(MQTT__PASSWORD=password).mqtt.password.get_secret_value() == password


def test_a_variable_wins_over_the_file_and_an_empty_one_does_not(load):
    config = load(MQTT__HOST="broker", MQTT__USERNAME="", STATE_DIR="/state", HOMEASSISTANT__ENABLED="false")
    assert (config.mqtt.host, config.mqtt.username, str(config.state_dir)) == ("broker", "bridge", "/state")
    assert not config.homeassistant.enabled


def test_a_variable_finds_a_name_in_any_case_and_punctuation(load):
    config = load(BUSES__PLANT__BAUDRATE="4800", DEVICES__HOT_TANK__ENABLE="input_gain, algorithm")
    assert config.buses["Plant"].baudrate == 4800
    assert config.devices["hot-tank"].settings.enable == ("input_gain", "algorithm")


def test_a_variable_changes_one_place_though_an_alias_shares_it(load):
    devices = load(DEVICES__HOT_TANK__POINTS__SETPOINT__MAX="300").devices
    assert [device.profile.points["setpoint"].max for device in devices.values()] == [300, 100]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"MQTT__PORT": "x"}, 'MQTT__PORT: mqtt.port: "x" is not a whole number'),
        ({"MQTT__PASWORD": "hunter2"}, 'MQTT__PASWORD: mqtt.pasword: unknown key; did you mean "password"?'),
        ({"MQTT": '{"password": "hunter2"}'}, "MQTT: mqtt: "),
        ({"BUSES": "hunter2"}, "BUSES: buses: set one key at a time"),
        ({"STATE_DIR__X": "a"}, "STATE_DIR__X: state_dir.x: state_dir has no keys"),
        (
            {"MQTT__TLS": "true", "MQTT__TLS__VERIFY": "no"},
            "MQTT__TLS: mqtt.tls: MODBUS_BRIDGE_MQTT__TLS__VERIFY",
        ),
        ({"BUSES__PLANK__BAUDRATE": "4800"}, "BUSES__PLANK__BAUDRATE: buses.plank: a bus needs"),
        ({"MQTT__PASSWORD_FILE": "secret"}, "MQTT__PASSWORD_FILE: mqtt.password_file: give password or"),
    ],
)
def test_an_error_names_the_variable_and_never_the_password(load, variables, message):
    with pytest.raises(BadInput) as caught:
        load(**variables)
    assert str(caught.value).startswith(f"environment variable MODBUS_BRIDGE_{message}")
    assert "hunter2" not in str(caught.value)


def test_a_variable_that_is_no_setting_gets_a_warning(load):
    (warning,) = load(MQTT_HOST="broker").warnings
    assert warning.endswith('MQTT_HOST: not a setting, so ignored; did you mean "MODBUS_BRIDGE_MQTT__HOST"?')
