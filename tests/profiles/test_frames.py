"""The manuals' frames and values, through the framers, the requests, the profiles and the codec."""

from decimal import Decimal

import pytest

from bridge.messages import as_text
from bridge.modbus.framing import Frame, RtuFramer, TcpFramer
from bridge.modbus.pdu import Table, read_request, write_request
from bridge.profiles.codec import Codec
from bridge.profiles.loader import load_profile


def reply_data(request, reply):
    """What a reply holds, once it has passed the framer and fits the request."""
    (frame,) = RtuFramer().feed(reply)
    assert (frame.unit, len(frame.pdu)) == (request.unit, request.reply_size)
    assert frame.pdu.startswith(request.reply_head)
    return request.data_of(frame.pdu)


def values_in(name, table, address, data):
    return {
        key: as_text(Codec(point).decode(data, 2 * (point.address - address)))
        for key, point in load_profile(name).points.items()
        if point.table == table and address <= point.address and point.end <= address + len(data) // 2
    }


def write_of(name, key, value, current=None):
    profile = load_profile(name)
    point = profile.points[key]
    assert point.can_write
    codec = Codec(point)
    data = codec.pack(codec.to_raw(value if codec.labels else Decimal(value)), current)
    return write_request(1, point.table, point.address, data, profile.limits.write_multiple)


def sent(request):
    return RtuFramer.encode(request.unit, request.pdu).hex(" ").upper()


@pytest.mark.parametrize(
    ("name", "read", "request_frame", "reply", "values"),
    [
        (
            "lwgy",
            ("holding", 1, 4),
            "01 03 00 01 00 04 15 C9",
            "01 03 08 00 00 00 00 42 84 00 00 C1 86",
            {"flow": "0.0", "total": "66.0"},
        ),
        (
            "tsmp-laser",
            ("holding", 0, 3),
            "01 03 00 00 00 03 05 CB",
            "01 03 06 00 01 00 00 00 05 DC B6",
            {"laser": "ON", "automatic_light": "OFF", "light_level": "0.5"},
        ),
        (
            "tsmp-laser",
            ("input", 0, 2),
            "01 04 00 00 00 02 71 CB",
            "01 04 04 FF FA BD 94 9B 5E",
            {"distance": "-0.344684"},
        ),
        (
            "sdm120",
            ("input", 0, 2),
            "01 04 00 00 00 02 71 CB",
            "01 04 04 43 66 33 34 1B 38",
            {"voltage": "230.2"},
        ),
        (
            "sdm630",
            ("input", 0, 2),
            "01 04 00 00 00 02 71 CB",
            "01 04 04 43 66 33 34 1B 38",
            {"voltage_l1": "230.2"},
        ),
        (
            "pzem-016",
            ("input", 0, 10),
            "01 04 00 00 00 0A 70 0D",
            "01 04 14 09 7C 33 9B 00 00 74 FA 00 00 1F 22 00 00 01 F4 00 5D 00 00 58 8A",
            {"voltage": "242.8", "current": "13.211", "power": "2994.6", "energy": "7970"}
            | {"frequency": "50.0", "power_factor": "0.93", "alarm": "OFF"},
        ),
        (
            "waveshare-relay-8",
            ("coil", 0, 8),
            "01 01 00 00 00 08 3D CC",
            "01 01 01 41 91 B8",
            {f"relay_{n}": "ON" if n in (1, 7) else "OFF" for n in range(1, 9)},
        ),
    ],
)
def test_a_manuals_read_gives_its_stated_values(name, read, request_frame, reply, values):
    table, address, count = read
    request = read_request(1, Table(table), address, count)
    assert sent(request) == request_frame
    assert values_in(name, table, address, reply_data(request, bytes.fromhex(reply))) == values


@pytest.mark.parametrize(
    ("name", "key", "value", "current", "frame"),
    [
        ("zh-t08r", "upload_rs485", "ON", "0000", "01 06 01 FB 00 10 F8 0B"),
        ("zh-t08r", "upload_ethernet", "ON", "0000", "01 06 01 FB 00 20 F8 1F"),
        ("zh-t08r", "upload_rs485", "OFF", "0010", "01 06 01 FB 00 00 F9 C7"),
        ("zh-t08r", "common_point", "ON", "", "01 06 00 89 00 01 99 E0"),
        ("zh-t08r", "common_point", "OFF", "", "01 06 00 89 00 00 58 20"),
        ("zh-t08r", "address", "2", "", "01 06 00 50 00 02 08 1A"),
        ("zh-t08r", "protocol_ethernet", "TCP", "0000", "01 06 01 FA 00 10 A9 CB"),
        ("zh-t08r", "protocol_rs485", "TCP", "0000", "01 06 01 FA 00 01 69 C7"),
        ("tsmp-laser", "sampling_interval_code", "20", "", "01 06 00 06 00 14 69 C4"),
        ("waveshare-relay-8", "relay_1", "ON", "", "01 05 00 00 FF 00 8C 3A"),
    ],
)
def test_a_write_is_the_manuals_frame_and_its_echo_confirms_it(name, key, value, current, frame):
    request = write_of(name, key, value, bytes.fromhex(current))
    assert sent(request) == frame
    assert reply_data(request, bytes.fromhex(frame)) == b""


def test_the_panel_meter_writes_even_one_register_with_function_16():
    request = write_of("panel-meter", "address", "12")
    assert request.pdu == bytes.fromhex("10 00 00 00 01 02 00 0C")
    assert reply_data(request, RtuFramer.encode(1, bytes.fromhex("10 00 00 00 01"))) == b""


def test_the_modules_write_of_four_registers_is_the_manuals_frame():
    request = write_request(1, Table.HOLDING, 0x0440, bytes.fromhex("0000 0001 0003 0006"))
    assert sent(request) == "01 10 04 40 00 04 08 00 00 00 01 00 03 00 06 F4 03"
    assert reply_data(request, bytes.fromhex("01 10 04 40 00 04 C1 2E")) == b""


def test_the_modules_read_of_a_16_bit_bank_is_the_manuals_frame():
    profile = load_profile("zh-t08r")
    keys = profile.series("resistance_16bit_1ohm_{n}")
    request = read_request(1, Table.HOLDING, profile.points[keys[0]].address, len(keys))
    assert sent(request) == "01 03 10 80 00 08 41 24"


def test_the_modules_name_is_whatever_it_says():
    point = load_profile("zh-t08r").points["model"]
    request = read_request(1, point.table, point.address, 2)
    assert sent(request) == "01 03 00 55 00 02 D4 1B"
    data = reply_data(request, bytes.fromhex("01 03 04 35 39 30 39 F1 E0"))
    assert Codec(point).decode(data + bytes(2), 0) == "5909"


def test_the_lasers_buffer_page_is_the_manuals_read():
    buffer = load_profile("tsmp-laser").buffers["buffer"]
    first, last = buffer.window
    assert sent(read_request(1, buffer.sample.table, first, last - first + 1)) == "01 04 00 10 00 7A 70 2C"
    assert (last + 1 - buffer.sample.address) // buffer.sample.count == 60


@pytest.mark.parametrize("chunk", [1, 5, 13, 100])
def test_the_lasers_tcp_frame_with_a_wrong_length_is_dropped_and_the_next_is_whole(chunk):
    wrong = bytes.fromhex("00 00 00 00 00 0F 01 04 04 FF FA BD 94")
    right = bytes.fromhex("00 01 00 00 00 07 01 04 04 FF FA BD 94")
    framer, stream = TcpFramer(), wrong + right
    found = [item for at in range(0, len(stream), chunk) for item in framer.feed(stream[at : at + chunk])]
    (frame,) = (item for item in found + framer.drain() if isinstance(item, Frame))
    assert frame.raw == right
    assert values_in("tsmp-laser", "input", 0, frame.pdu[2:]) == {"distance": "-0.344684"}


@pytest.mark.parametrize(
    ("content", "register", "head", "word", "value"),
    [
        ("temperature", 0x0020, "0013 01 03 10", "001F", "3.1"),
        ("voltage", 0x0040, "0013 01 03 10", "0200", "512"),
        ("resistance_32bit_1mohm", 0x0100, "0023 01 03 20", "00010100", "65.792"),
        ("resistance", 0x0200, "0023 01 03 20", "00010100", "657.92"),
        ("resistance_32bit_100mohm", 0x0300, "0023 01 03 20", "00010100", "6579.2"),
        ("resistance_32bit_1ohm", 0x0400, "0023 01 03 20", "00010100", "65792"),
        ("resistance_16bit_1mohm", 0x0500, "0013 01 03 10", "0101", "0.257"),
        ("resistance_16bit_10mohm", 0x0600, "0013 01 03 10", "0101", "2.57"),
        ("resistance_16bit_1ohm", 0x0700, "0013 01 03 10", "0101", "257"),
        ("resistance_16bit_100ohm", 0x0800, "0013 01 03 10", "0101", "25700"),
        ("resistance_16bit_1kohm", 0x0900, "0013 01 03 10", "0101", "257000"),
    ],
)
def test_an_upload_holds_what_the_content_register_selects(content, register, head, word, value):
    profile = load_profile("zh-t08r")
    selected = [
        name
        for name, found in profile.upload.contents.items()
        if register % (2 << found.bits[1]) >> found.bits[0] == found.code
    ]
    assert selected == [content]
    (frame,) = TcpFramer().feed(bytes.fromhex(f"0007 0000 {head} {word * 8}"))
    for pattern in profile.upload.contents[content].points:
        first = profile.points[profile.series(pattern)[0]]
        values = values_in("zh-t08r", "input", first.address, frame.pdu[2:])
        assert values == dict.fromkeys(profile.series(pattern), value)


@pytest.mark.parametrize(
    ("name", "key", "decimals", "registers", "value"),
    [
        ("zh-t08r", "resistance_8", 0, "FFFF FFFF", "None"),
        ("zh-t08r", "resistance_16bit_1ohm_1", 0, "FFFF", "None"),
        ("zh-t08r", "temperature_1", 0, "FF1F", "-22.5"),
        ("zh-t08r", "version", 0, "0616", "6.16"),
        ("zh-t08r", "build_date", 0, "2405", "2024-05"),
        ("zh-t08r", "calibration_mark", 0, "5AF0", "0x5AF0"),
        ("zh-t08r", "upload_interval", 0, "00C8", "100.0"),
        ("zh-t08r", "upload_rs485_resistance", 0, "0200", "32-bit 0.01 Ω"),
        ("zh-t08r", "baud_rate", 0, "0006", "9600"),
        ("zh-t08r", "automatic_ranging", 0, "0000", "ON"),
        ("tsmp-laser", "distance", 0, "7FFF FFFF", "None"),
        ("tsmp-laser", "temperature", 0, "0000 04B1", "25.0"),
        ("tsmp-laser", "comparator_1_upper", 0, "0098 9680", "10.0"),
        ("tsmp-laser", "comparator_1_lower", 0, "FF67 6980", "-10.0"),
        ("ohr-bg30", "process_value", 1, "007C", "12.4"),
        ("ohr-bg30", "process_value", 3, "03E8", "1.0"),
        ("ohr-bg30", "setpoint", 0, "0117", "279"),
        ("ohr-bg30", "alarm_2", 0, "0010", "ON"),
        ("panel-meter", "voltage_ratio", 0, "0000 2710", "1.0"),
        ("pzem-016", "alarm", 0, "FFFF", "ON"),
        ("xy-md02", "temperature", 0, "FFCE", "-5.0"),
        ("waveshare-relay-8", "version", 0, "00C8", "2.0"),
    ],
)
def test_registers_read_as_the_manual_says(name, key, decimals, registers, value):
    assert (
        as_text(Codec(load_profile(name).points[key], decimals).decode(bytes.fromhex(registers), 0)) == value
    )
