"""Config files as people save them."""

import codecs
from decimal import Decimal

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.config.loader import load_config, parse_config
from bridge.faults import BadInput

CLEAN = """\
mqtt:
  username: bridge
  password: hunter2
buses:
  plant:
    serial: /dev/ttyUSB0
    parity: even
devices:
  Kühlraum:
    bus: plant
    profile: ohr-bg30
    enable: [input_gain]
    points:
      level:
        address: 16
        type: uint16
        scale: 0.001
        invalid: [65535]
        unit: °C
"""


@pytest.fixture(params=["libyaml", "python"])
def either_parser(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(yaml, "__with_libyaml__", False)


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def refusal(text):
    with pytest.raises(BadInput) as caught:
        parse_config(text)
    return str(caught.value)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_any_unicode_encoding_and_line_ending_gives_the_same_config(tmp_path, mark, encoding, ending):
    path = tmp_path / "bridge.yaml"
    path.write_bytes(mark + CLEAN.replace("\n", ending).encode(encoding))
    assert load_config(path) == parse_config(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("even", "Even"),
        ("even", "E"),
        ("uint16", "UINT16"),
        ("address: 16", "address: 0x10"),
        ("address: 16", 'address: "0x10"'),
        ("address: 16", "address: 0010H"),
        ("address: 16", "address: 016"),
        ("0.001", "1e-3"),
        ("[65535]", "0xFFFF"),
        ("[input_gain]", "input_gain"),
        ("ohr-bg30", "OHR-BG30"),
        ("mqtt:", "---\nhomeassistant:\nstate_dir: ~\nmqtt:"),
        ("unit: °C\n", "unit: °C   # note\n...\n---\n"),
        ("bus: plant", "bus: plant\n    disable:\n    upload:\n    poll_interval: 1000ms"),
        ("address: 16", "<<: [{address: 16, type: int32}, {address: 99}]"),
    ],
)
def test_another_spelling_gives_the_same_config(either_parser, old, new):
    other, clean = parse_config(changed(old, new)), parse_config(CLEAN)
    assert (other.mqtt, other.buses, other.state_dir) == (clean.mqtt, clean.buses, clean.state_dir)
    assert other.devices["Kühlraum"].profile == clean.devices["Kühlraum"].profile
    assert other.devices["Kühlraum"].enabled == clean.devices["Kühlraum"].enabled


def test_labels_that_yaml_would_take_for_truth_values_stay_text():
    config = parse_config(changed("scale: 0.001", "values: {0: off, 1: on, 2: no, 010: null, 0x10: 007}"))
    level = config.devices["Kühlraum"].profile.points["level"]
    assert level.values == {0: "off", 1: "on", 2: "no", 10: "null", 16: "007"}
    assert level.invalid == (Decimal(65535),)


@pytest.mark.parametrize("password", ["007", "1e3", "0x10", "null", "~", "no", "12:30", "2024-01-01", "a#b"])
def test_a_password_stays_the_text_that_was_written(password):
    assert parse_config(changed("hunter2", password)).mqtt.password.get_secret_value() == password


def test_a_password_that_yaml_takes_for_a_comment_is_warned_of():
    (warning,) = parse_config(changed("hunter2", "#hunter2")).warnings
    assert warning.startswith("bridge.yaml:3: mqtt.password: it is empty")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    parity", "\tparity", "7: a tab stands where YAML takes only spaces"),
        ("    parity", "\xa0\xa0\xa0\xa0parity", "7: this line has a no-break"),
        ("parity: ", "parity:\xa0", "7: this line has a no-break"),
        (
            "      level:",
            "      x: {address: 1, max: 1,5}\n      level:",
            "14: devices.Kühlraum.points.x.5: a comma",
        ),
        ("even", "even\x00", "7: this line holds the control character U+0000"),
        ("parity: even", "serial: /dev/ttyS0", '7: the key "serial" is doubled: it is also on line 6'),
        ("parity", "partiy", '7: buses.plant.partiy: unknown key; did you mean "parity"?'),
        ("even", "evn", '7: buses.plant.parity: takes none, even or odd, not "evn"; did you mean "even"?'),
        (
            "ohr-bg30",
            "ohr-bg3",
            '11: devices.Kühlraum.profile: no profile "ohr-bg3"; did you mean "ohr-bg30"?',
        ),
        (
            "address:",
            "adress:",
            '15: devices.Kühlraum.points.level.adress: unknown key; did you mean "address"?',
        ),
        ("0.001", "0,001", '17: devices.Kühlraum.points.level.scale: "0,001" is not a number'),
        ("16", "400001", "15: devices.Kühlraum.points.level.address: an address on the wire is 0 to 65535"),
        ("    parity", "   parity", "7: not valid YAML; check the indentation"),
        ("    parity", "      parity", "7: not valid YAML; check the indentation"),
        ("parity: even", "parity:even", '7: not valid YAML; write "key: value"'),
        ("serial: /dev", "serial:/dev", '6: not valid YAML; write "key: value"'),
        ("even", '"even', "7: not valid YAML; close the quote"),
        ("[input_gain]", "[input_gain", "12: not valid YAML; close the bracket"),
        ("[input_gain]", "[*_gain]", "12: this alias has no anchor before it"),
        ("buses:", "---\nbuses:", "5: a second YAML document starts here"),
        ("  Kühlraum:", "- Kühlraum:", "8: devices: takes keys and values"),
        ("Kühlraum", "{{ x }}", "9: a key must be text"),
        (CLEAN, "# nothing\n", "1: the file is empty"),
        (CLEAN, "- a\n", "1: the file must hold keys and values"),
    ],
)
def test_a_slip_is_reported_with_its_line_and_cure(either_parser, old, new, message):
    assert refusal(changed(old, new)).startswith(f"bridge.yaml:{message}")


def test_a_legacy_code_page_is_refused_at_its_line(tmp_path):
    path = tmp_path / "bridge.yaml"
    path.write_bytes(CLEAN.encode("cp1252"))
    with pytest.raises(BadInput, match=r"bridge.yaml:9: this line is not UTF-8.*save the file as UTF-8"):
        load_config(path)


@pytest.mark.parametrize(("name", "cause"), [("absent.yaml", "no such file"), ("", "is a directory")])
def test_a_file_that_cannot_be_read_is_named(tmp_path, name, cause):
    with pytest.raises(BadInput, match=f"cannot be read: {cause}"):
        load_config(tmp_path / name)


def test_several_errors_are_reported_at_once_in_the_order_of_their_lines():
    text = changed("username", "usrname").replace("ohr-bg30", "lwgi").replace("even", "mark")
    assert [line.split(":")[1] for line in refusal(text).splitlines()] == ["2", "7", "11"]


@pytest.mark.parametrize(
    "line",
    [
        *(f"  password: {text}" for text in ("*hunter2", "!hunter2", "@hunter2", "%hunter2", "|hunter2")),
        *(
            f"  password: {text}"
            for text in ("{hunter2}", "[hunter2]", '"hunter2', r'"\hunter2"', "a: hunter2")
        ),
        "  password:hunter2",
        "    password:hunter2",
        "  password hunter2",
        "  pasword: hunter2",
        "  password: a\n  password: hunter2",
        "  host: mqtt://bridge:hunter2@broker",
        "  tls: {password:hunter2}",
        "  tls: {password hunter2}",
        "  port: {password: hunter2}",
    ],
)
def test_no_error_shows_the_password(either_parser, line):
    assert "unter" not in refusal(changed("  password: hunter2", line))


def test_the_rest_of_a_password_cut_by_a_comma_is_not_shown():
    assert refusal("mqtt: {username: a, password: hun,ter2}") == (
        "bridge.yaml:1: mqtt.password: a comma ends the value here; put the password in quotes"
    )


def test_deep_nesting_is_refused():
    assert "deeper than the limit of 32" in refusal("mqtt: " + "[" * 1_000_000)


def test_nesting_built_from_aliases_is_refused():
    chain = "".join(f"k{n}: &k{n} [*k{n - 1}]\n" for n in range(1, 2000))
    assert "deeper than the limit of 32" in refusal(f"k0: &k0 x\n{chain}")


def test_aliases_that_expand_without_bound_are_refused():
    levels = "".join(f"k{n}: &k{n} [{f'*k{n - 1}, ' * 9}]\n" for n in range(1, 20))
    assert "with its aliases expanded, passes the limit" in refusal(f"k0: &k0 x\n{levels}")


def test_an_alias_inside_its_own_anchor_is_refused():
    assert "no anchor before it" in refusal("mqtt: &loop {tls: *loop}")


def test_an_oversized_file_is_refused(tmp_path):
    path = tmp_path / "bridge.yaml"
    with path.open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(BadInput, match="larger than the limit of 16 MB"):
        load_config(path)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 8), st.text(" \n\t:-#&*!|>{}[],'\"~%?<0x.eé\\/", max_size=4)
)
def test_a_damaged_file_loads_or_is_refused_but_never_crashes(at, cut, inserted):
    try:
        parse_config(CLEAN[:at] + inserted + CLEAN[at + cut :])
    except BadInput as error:
        assert str(error).startswith("bridge.yaml")
