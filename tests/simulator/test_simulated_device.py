import asyncio
import struct

import pytest

from bridge.profiles.loader import load_profile
from bridge.profiles.model import Profile
from bridge.simulator.device import SimulatedDevice
from tests.support.clock import virtual


def shipped(name, unit=1, **options):
    return SimulatedDevice(load_profile(name), unit, **options)


def bare(points, **profile):
    return SimulatedDevice(Profile.model_validate({"points": points, **profile}), 1)


def ask(device, request):
    reply = device.handle(bytes.fromhex(request))
    return reply and reply.hex(" ").upper()


@pytest.mark.parametrize(
    ("profile", "values", "request_pdu", "reply"),
    [
        ("lwgy", {"flow": 0, "total": 66}, "03 0001 0004", "03 08 00 00 00 00 42 84 00 00"),
        ("tsmp-laser", {"distance": -0.344684}, "04 0000 0002", "04 04 FF FA BD 94"),
        ("tsmp-laser", {"distance": None}, "04 0000 0002", "04 04 7F FF FF FF"),
        ("zh-t08r", {"resistance_1": 657.92}, "04 0000 0002", "04 04 00 01 01 00"),
        ("zh-t08r", {"resistance_1": 657.92}, "03 0000 0002", "03 04 00 01 01 00"),
        ("zh-t08r", {"temperature_1": -22.5}, "03 2000 0001", "03 02 FF 1F"),
        ("ohr-bg30", {"decimal_places": 1, "process_value": 12.4}, "03 0001 0001", "03 02 00 7C"),
        ("ohr-bg30", {"decimal_places": 3, "process_value": 1}, "03 0001 0001", "03 02 03 E8"),
    ],
)
def test_values_travel_as_the_manuals_show(profile, values, request_pdu, reply):
    device = shipped(profile)
    for key, value in values.items():
        device.set(key, value)
    assert ask(device, request_pdu) == reply
    assert {key: device.get(key) for key in values} == values


@pytest.mark.parametrize(
    ("profile", "request_pdu", "reply"),
    [
        ("ohr-bg30", "03 000A 0019", "83 01"),  # 25 registers
        ("ohr-bg30", "10 007D 0019 32" + "0001" * 25, "90 01"),
        ("ohr-bg30", "03 0036 0007", "83 02"),  # across a hole in its table
        ("ohr-bg30", "06 000D 0001", "86 01"),
        ("ohr-bg30", "10 0001 0001 02 0001", "90 02"),  # the measured value
        ("ohr-bg30", "10 000C 0002 04 0001 2710", "90 04"),  # a good value, and 10000
        ("lwgy", "03 0000 0002", "83 01"),
        ("zh-t08r", "06 0200 000D", "86 03"),  # no such channel type
        ("zh-t08r", "04 0050 0001", "84 02"),  # settings are for function 03 alone
        ("zh-t08r", "2B 0E 01 00", "AB 01"),
        ("zh-t08r", "03 00", "83 03"),
        ("zh-t08r", "10 0200 0001", "90 03"),
    ],
)
def test_a_bad_request_gets_the_devices_own_code_and_changes_nothing(profile, request_pdu, reply):
    device = shipped(profile)
    before = {table: dict(words) for table, words in device.registers.items()}
    assert ask(device, request_pdu) == reply
    assert (device.registers, device.writes) == (before, [])


def test_bare_points_start_from_their_examples_and_the_rest_reads_zero():
    device = bare({"level": {"address": 1, "type": "float32", "order": "cdab", "example": "66"}})
    assert ask(device, "03 0000 0004") == "03 08 00 00 00 00 42 84 00 00"
    assert ask(device, "03 FFFF 0002") == "83 02"


def test_coils_are_read_and_written_as_bits():
    device = bare({f"relay_{n}": {"address": n, "table": "coil", "writable": True} for n in range(10)})
    assert ask(device, "05 0000 FF00") == "05 00 00 FF 00"
    assert ask(device, "0F 0006 0004 01 09") == "0F 00 06 00 04"
    assert ask(device, "01 0000 000A") == "01 02 41 02"
    assert ask(device, "05 0000 0001") == "85 03"
    assert device.writes == [(0, [1]), (6, [1, 0, 0, 1])]


def test_a_device_that_wants_even_reads_refuses_odd_ones():
    device = bare({}, limits={"even_reads": True})
    replies = [ask(device, request) for request in ("04 0001 0002", "04 0000 0001", "04 0002 0002")]
    assert replies == ["84 02", "84 03", "04 04 00 00 00 00"]


def test_a_locked_point_takes_a_write_only_inside_its_lock():
    device = shipped("zh-t08r")
    ask(device, "06 02E0 0064")
    assert device.get("lead_compensation_1") == 0
    for request in ("06 8000 000A", "06 02E0 0064", "06 8000 0005", "06 02E0 0001"):
        ask(device, request)
    assert device.get("lead_compensation_1") == 0.1


def test_a_device_with_a_code_for_locked_refuses_instead():
    device = bare(
        {"trim": {"address": 0, "writable": True, "lock": "key"}},
        locks={"key": {"address": 9, "acquire": 1, "release": 0}},
        exceptions={7: {"text": "locked", "means": "locked"}},
    )
    assert ask(device, "06 0000 0001") == "86 07"


def test_each_read_of_the_buffer_turns_a_page_and_locking_rewinds():
    def page():
        total, count, *samples = struct.unpack(">HH60i", device.handle(bytes.fromhex("04 0010 007A"))[2:])
        return total, samples[:count]

    device = shipped("tsmp-laser")
    device.samples = [n / 1e6 for n in range(-50, 50)]
    ask(device, "06 0017 0001")
    assert [page(), page(), page()] == [(100, list(range(-50, 10))), (100, list(range(10, 50))), (100, [])]
    ask(device, "06 0017 0000")
    ask(device, "06 0017 0001")
    ask(device, "04 0000 000F")
    assert page() == (100, list(range(-50, 10)))


@pytest.mark.parametrize("moving", [False, True])
def test_all_banks_show_one_resistance_or_their_sentinel(moving):
    device = shipped("zh-t08r", moving=moving)
    device.set("resistance_2", 670.92)
    ask(device, "04 0000 0010")
    ohms = device.get("resistance_2")
    assert (ohms != 670.92) == moving
    words = device.registers["input"]
    assert [words[start + 1] for start in (0x1000, 0x1040, 0x1080, 0x10C0)] == [
        0xFFFF,
        0xFFFF,
        round(ohms),
        7,
    ]
    wide = [words[start + 2] << 16 | words[start + 3] for start in (0, 0x1240, 0x1200, 0x1280, 0x12C0)]
    assert wide == [round(ohms * per_ohm) for per_ohm in (100, 100, 1000, 10, 1)]


def test_each_port_uploads_what_its_own_registers_say():
    device = shipped("zh-t08r")
    ask(device, "06 01FB 0010")
    ask(device, "06 01FC 0220")
    assert (device.upload_interval("rs485"), device.upload_interval("ethernet")) == (0.1, None)
    resistances, temperatures = (
        device.handle(bytes.fromhex(pdu)) for pdu in ("03 0000 0010", "03 2000 0008")
    )
    assert sorted(device.uploads("rs485")) == [temperatures, resistances]
    assert device.uploads("ethernet") == [resistances]


def test_an_intercept_can_lose_the_request_or_only_the_reply():
    device = bare({"limit": {"address": 0, "writable": True}})
    device.intercept = lambda request, respond: None
    assert (ask(device, "06 0000 0001"), device.get("limit")) == (None, 0)
    device.intercept = lambda request, respond: respond() and None
    assert (ask(device, "06 0000 0002"), device.get("limit")) == (None, 2)
    device.intercept, device.silent = None, True
    assert (ask(device, "06 0000 0003"), device.get("limit")) == (None, 2)
    assert len(device.requests) == 3


@pytest.mark.parametrize("value", ["warm", "nan", "1e999", 1e6, None])
def test_a_value_that_a_point_cannot_hold_is_an_error(value):
    with pytest.raises(ValueError, match="setpoint"):
        shipped("ohr-bg30").set("setpoint", value)


@virtual
async def test_a_moving_flow_wanders_and_its_total_only_grows():
    device = shipped("lwgy", moving=True)
    device.set("flow", 10)
    flows, totals = [], []
    for _ in range(60):
        ask(device, "03 0001 0004")
        flows.append(device.get("flow"))
        totals.append(device.get("total"))
        await asyncio.sleep(1)
    assert len(set(flows)) > 20 and 9.9 < min(flows) < 10 < max(flows) < 10.1
    assert totals == sorted(totals) and totals[-1] > totals[0]


@virtual
async def test_a_moving_controller_reaches_its_setpoint():
    device = shipped("ohr-bg30", moving=True)
    device.set("setpoint", 300)
    seen = []
    for pause in (5, 120, 0):
        ask(device, "03 0001 0001")
        seen.append(device.get("process_value"))
        await asyncio.sleep(pause)
    assert seen[0] < seen[1] < 290 < seen[2] == pytest.approx(300, abs=1)
    assert device.get("setpoint") == 300
