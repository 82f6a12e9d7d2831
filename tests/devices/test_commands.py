import asyncio
import struct

import pytest

from bridge.modbus.pdu import Table
from bridge.simulator.device import Reply
from tests.support.clock import virtual
from tests.support.rig import FIVE, Rig, eventually, logged, lose_reply

TANK = {
    "points": {
        "limit": {"address": 20, "type": "int16", "scale": 0.1, "writable": True, "min": -200, "max": 2000},
        "pump": {"address": 21, "bits": 4, "writable": True},
        "valve": {"address": 21, "bits": 5},
        "mode": {"address": 22, "values": {0: "off", 1: "Heat", 5: "Cool"}, "writable": True},
        "rate": {"address": 23, "values": {0: "9600", 1: "2400"}, "writable": True},
        "gain": {"address": 24, "type": "float32", "order": "cdab", "writable": True},
        "label": {"address": 26, "type": "string", "length": 3, "writable": True},
        "relay": {"address": 3, "table": "coil", "writable": True},
        "flush": {"address": 40, "action": 7},
        "wipe": {"address": 41, "action": 0, "guarded": True},
        "spare": {"address": 42, "writable": True, "optional": True},
    }
}


def tank_rig(tmp_path, **more):
    return Rig(tmp_path, {"tank": TANK | more})


def write_functions(sim):
    return [pdu[0] for pdu in sim.requests if pdu[0] > 4]


@pytest.mark.parametrize(
    ("point", "payloads", "value", "write", "function"),
    [
        (
            "limit",
            ["150,5", " 150.5\n", '"150.5"', "1.505e2", '{"value": 150.5}', "150.45"],
            150.5,
            (20, [1505]),
            6,
        ),
        ("limit", ["-0,100", "-.1", '{"value": "-0.05"}'], -0.1, (20, [0xFFFF]), 6),
        ("pump", ["on", "True", "1", "ON", '{"value": true}', "1.0"], "ON", (21, [16]), 6),
        ("mode", ["cool", "COOL", "5", '"Cool"'], "Cool", (22, [5]), 6),
        ("mode", ["OFF", "false", "0"], "off", (22, [0]), 6),
        ("rate", ["2400", '{"value": 2400}'], "2400", (23, [1]), 6),
        ("gain", ["12.3"], 12.3, (24, [0xCCCD, 0x4144]), 16),
        ("label", ["007", '"007"'], "007", (26, [0x3030, 0x3700, 0]), 16),
        ("relay", ["on"], "ON", (3, [1]), 5),
    ],
)
@virtual
async def test_a_command_is_taken_as_meant(tmp_path, point, payloads, value, write, function):
    async with tank_rig(tmp_path) as rig:
        tank = rig["tank"]
        await rig.settled()
        for payload in payloads:
            assert await tank.send(point, payload) == {"status": "ok", "value": value}, payload
    assert tank.sim.writes == [write] * len(payloads)
    assert set(write_functions(tank.sim)) == {function}
    assert tank.values[point] == value


NONSENSE = [
    b"",
    b" ",
    b"nan",
    b"\xff\xfe",
    b"1" * 2**20,
    b"[" * 50_000,
    b"null",
    b'{"value": null}',
    b"[1]",
    b"{",
]


@pytest.mark.parametrize(
    ("point", "payloads", "code"),
    [
        (
            "limit",
            [*NONSENSE, "1,500", "1e999", "1e-999999999", "1e99999999999999999999", "inf"],
            "invalid_value",
        ),
        ("limit", ["on", "1_0", "١٢", "1 0", "{}", '{"value": true}', '{"value": NaN}'], "invalid_value"),
        (
            "limit",
            ['{"value": 1, "value": 2}', '{"valeu": 1}', '{"value": 1, "id": "\\ud800"}'],
            "invalid_value",
        ),
        ("limit", ["2000.01", "-201", "1e300"], "out_of_range"),
        ("gain", ["1e39"], "out_of_range"),
        ("label", ["seven b"], "out_of_range"),
        ("pump", [*NONSENSE, "2", "maybe"], "invalid_value"),
        ("mode", ["2", "heating", "on"], "invalid_value"),
        ("rate", ["1", "0"], "invalid_value"),
        ("flush", [*NONSENSE, "OFF", "0", "false", "1e999"], "invalid_value"),
        ("valve", ["ON"], "read_only"),
        ("wipe", ["PRESS"], "guarded"),
        ("limt", ["1"], "unknown_point"),
    ],
)
@virtual
async def test_a_bad_command_is_refused_and_nothing_is_written(tmp_path, point, payloads, code):
    async with tank_rig(tmp_path) as rig:
        await rig.settled()
        for payload in payloads:
            result = await rig["tank"].send(point, payload)
            assert (result["status"], result["code"]) == ("error", code), payload[:40]
            assert len(result["message"]) < 200
    assert not write_functions(rig["tank"].sim)


@virtual
async def test_refusals_name_their_cause(tmp_path):
    async with Rig(tmp_path, {"oven": FIVE["oven"]}) as rig:
        oven = rig["oven"]
        await rig.settled()
        assert await oven.send("setpoint", '{"value": 1200, "id": [1, "a"]}') == {
            "status": "error",
            "code": "out_of_range",
            "message": "setpoint takes -199.9 to 999.9, not 1200",
            "id": [1, "a"],
        }
        assert "ambiguous" in (await oven.send("setpoint", "1,500"))["message"]
        assert 'did you mean "setpoint"' in (await oven.send("set_point", "1"))["message"]
        assert "`enable`" in (await oven.send("segment_3_time", "1"))["message"]
        oven.sim.intercept = lambda pdu, respond: b"\x90\x03" if pdu[0] == 16 else respond()
        locked = await oven.set("setpoint", 100)
        assert locked["code"] == "device_error"
        assert "132" in locked["message"]
    assert write_functions(oven.sim) == [16]


@virtual
async def test_a_retained_command_and_a_read_only_device_write_nothing(tmp_path):
    async with Rig(tmp_path, {"open": TANK, "shut": TANK | {"read_only": True}}) as rig:
        await rig.settled()
        for payload in ("ON", "{", '{"value": 1, "id": 4}'):
            assert (await rig["open"].send("pump", payload, retained=True))["code"] == "retained"
        assert rig["open"].results[-1]["id"] == 4
        assert (await rig["shut"].send("pump", "ON"))["code"] == "read_only"
    assert not rig["open"].sim.writes + rig["shut"].sim.writes
    assert not rig["shut"].entity("pump").writable


@virtual
async def test_a_write_uses_the_bits_and_decimals_that_the_device_holds_now(tmp_path):
    slow = {"poll_interval": 600}
    async with Rig(tmp_path, {"tank": TANK | slow, "oven": FIVE["oven"] | slow}) as rig:
        await rig.settled()
        rig["tank"].sim.set("valve", "ON")
        rig["oven"].sim.set("decimal_places", 2)
        assert (await rig["tank"].set("pump", "ON"))["status"] == "ok"
        assert (await rig["oven"].set("setpoint", 15.5))["status"] == "ok"
    assert rig["tank"].sim.writes == [(21, [0b110000])]
    assert rig["tank"].values["valve"] == "ON"
    assert rig["oven"].sim.writes == [(13, [1550])]


@pytest.mark.parametrize(("shown", "status"), [(500, "ok"), (300, "error")])
@virtual
async def test_a_value_that_shows_late_or_is_clamped_is_written_once(tmp_path, shown, status):
    async with tank_rig(tmp_path) as rig:
        tank = rig["tank"]
        await rig.settled()

        def slowly(pdu, respond):
            if pdu[0] != 6:
                return respond()
            asyncio.get_running_loop().call_later(0.7, tank.sim.registers[Table.HOLDING].update, {20: shown})
            return pdu

        tank.sim.intercept = slowly
        result = await tank.set("limit", 50)
    assert (result["status"], result["value"], tank.values["limit"]) == (status, shown / 10, shown / 10)
    assert result.get("code") == {"error": "not_applied"}.get(status)
    assert write_functions(tank.sim) == [6]


@pytest.mark.parametrize("step", range(3))
@virtual
async def test_a_lost_reply_at_any_step_still_gives_one_write(tmp_path, step):
    async with tank_rig(tmp_path, poll_interval=600) as rig:
        await rig.settled()
        lose_reply(rig["tank"].sim, step)
        assert await rig["tank"].set("pump", "ON") == {"status": "ok", "value": "ON"}
    assert rig["tank"].sim.writes == [(21, [16])]
    assert rig.bus.counters.timeouts == 1


@virtual
async def test_a_write_that_never_arrived_is_sent_again_but_an_action_never(tmp_path):
    async with tank_rig(tmp_path) as rig:
        tank, ignored = rig["tank"], set()
        await rig.settled()
        tank.sim.intercept = lambda pdu, respond: (
            ignored.add(pdu) if pdu[0] == 6 and pdu not in ignored else respond()
        )
        assert (await tank.set("limit", 1))["status"] == "ok"
        assert (await tank.set("flush", "PRESS"))["code"] == "timeout"
        await asyncio.sleep(10)
        assert await tank.send("flush", '{"id": "x"}') == {"status": "ok", "id": "x"}
    assert tank.sim.writes == [(20, [10]), (40, [7])]


@virtual
async def test_a_late_refusal_of_one_write_is_not_blamed_on_the_next(tmp_path):
    async with tank_rig(tmp_path, poll_interval=600) as rig:
        tank = rig["tank"]
        await rig.settled()
        tank.sim.intercept = lambda pdu, respond: (
            Reply(b"\x86\x04", delay=1.05) if pdu[2] == 40 else Reply(respond(), delay=0.2)
        )
        flush, limit = await asyncio.gather(tank.set("flush", 1), tank.set("limit", 1))
    assert (flush["code"], limit["status"]) == ("timeout", "ok")


@virtual
async def test_a_slider_is_bounded_its_last_value_wins_and_polling_goes_on(tmp_path):
    async with Rig(tmp_path, {"tank": TANK, "flow": FIVE["flow"] | {"poll_interval": 0.1}}) as rig:
        tank = rig["tank"]
        await rig.settled()
        rig["flow"].sim.requests.clear()
        for number in range(200):
            tank.device.command("limit", b'{"value": %d, "id": %d}' % (number, number))
            await asyncio.sleep(0.005)
        polls = len(rig["flow"].sim.requests)
        await eventually(lambda: len(tank.results) == 200, within=1)
    assert sorted(result["id"] for result in tank.results) == list(range(200))
    assert {result.get("code") for result in tank.results} == {None, "busy"}
    written = [words[0] // 10 for _, words in tank.sim.writes]
    assert written == [result["id"] for result in tank.results if result["status"] == "ok"] == sorted(written)
    assert tank.values["limit"] == written[-1] == 199
    assert polls >= 4


@virtual
async def test_no_command_waits_for_a_device_to_come_back(tmp_path):
    async with tank_rig(tmp_path) as rig:
        tank = rig["tank"]
        await rig.settled()
        tank.sim.silent = True
        results = await asyncio.gather(*(tank.set("limit", number) for number in range(1, 7)))
        assert {result["code"] for result in results} == {"timeout", "offline"}
        assert (await tank.set("limit", 9))["code"] == "offline"
        tank.sim.silent = False
        await eventually(lambda: tank.online)
        await asyncio.sleep(10)
    assert not tank.sim.writes


@virtual
async def test_a_command_waits_only_for_the_transaction_in_flight(tmp_path):
    busy = {"points": {f"r{n}": {"address": 200 * n} for n in range(5)}, "poll_interval": 0}
    async with Rig(tmp_path, {"tank": TANK | {"poll_interval": 0}, "a": busy, "b": busy}) as rig:
        await rig.settled()
        for number in range(20):
            await asyncio.sleep(0.1 + number / 700)
            asked = asyncio.get_running_loop().time()
            await rig["tank"].set("limit", number)
            first = next(it for it in rig.line.frames if it.kind == "request" and it.start >= asked)
            assert first.raw[1:6] == struct.pack(">BHH", 6, 20, 10 * number)


@virtual
async def test_a_stop_answers_every_command(tmp_path):
    async with tank_rig(tmp_path) as rig:
        await rig.settled()
        rig["tank"].sim.silent = True
        for point in ("limit", "gain", "relay"):
            rig["tank"].device.command(point, b"1")
        await asyncio.sleep(0.1)
    assert [result["code"] for result in rig["tank"].results] == ["offline"] * 3


@virtual
async def test_an_allowed_change_of_address_says_what_to_change_in_the_config(tmp_path, caplog):
    async with Rig(tmp_path, {"meter": FIVE["meter"] | {"allow_writes": ["address"]}}) as rig:
        await rig.settled()
        result = await rig["meter"].set("address", 12)
    assert (result["status"], result["value"], rig["meter"].sim.unit) == ("ok", 12, 12)
    assert "devices.meter.unit_id to match (12)" in result["message"]
    assert logged(caplog, "devices.meter.unit_id")
    assert [pdu.hex(" ") for pdu in rig["meter"].sim.requests if pdu[0] > 4] == ["10 00 00 00 01 02 00 0c"]


@virtual
async def test_a_change_of_address_whose_reply_is_lost_is_not_repeated(tmp_path):
    async with Rig(tmp_path, {"meter": FIVE["meter"] | {"allow_writes": ["address"]}}) as rig:
        await rig.settled()
        lose_reply(rig["meter"].sim, 0)
        result = await rig["meter"].set("address", 12)
    assert result["code"] == "timeout"
    assert "devices.meter.unit_id" in result["message"]
    assert sum(frame.raw[1] == 16 for frame in rig.line.frames) == 1


@pytest.mark.parametrize(("point", "value"), [("setpoint", 5), ("program", [{"setpoint": 5, "time": 1}])])
@virtual
async def test_a_lost_reply_and_then_a_busy_device_is_not_reported_as_unwritten(tmp_path, point, value):
    async with Rig(tmp_path, {"oven": FIVE["oven"]}) as rig:
        oven = rig["oven"]
        await rig.settled()

        def intercept(pdu, respond):
            if oven.sim.writes:
                return bytes([pdu[0] | 0x80, 6])
            reply = respond()
            return None if oven.sim.writes else reply

        oven.sim.intercept = intercept
        result = await oven.set(point, value)
    assert result["code"] == "timeout"
    assert result.get("unconfirmed", [0]) == [0]


@virtual
async def test_zero_is_a_no_even_to_an_action_that_writes_zero(tmp_path):
    async with Rig(tmp_path, {"meter": FIVE["meter"] | {"allow_writes": ["reset_energy"]}}) as rig:
        meter = rig["meter"]
        await rig.settled()
        assert (await meter.set("reset_energy", 0))["code"] == "invalid_value"
        assert (await meter.set("reset_energy", 1))["status"] == "ok"
    assert meter.sim.writes == [(0x11, [0])]
