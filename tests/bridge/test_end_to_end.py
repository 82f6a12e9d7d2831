import struct

import pytest

from bridge.modbus.framing import TcpFramer
from bridge.modbus.line import Line
from bridge.modbus.pdu import Table
from bridge.profiles.loader import load_profile
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.line import TimedLine
from bridge.simulator.network import serve_tcp
from bridge.simulator.pty import serve_pty
from tests.support.rig import FIVE
from tests.support.waiting import until


async def test_five_instruments_on_one_serial_line_reach_the_broker(bridge, watcher):
    sims = {
        name: SimulatedDevice(load_profile(it["profile"]), unit)
        for unit, (name, it) in enumerate(FIVE.items(), 1)
    }
    devices = {name: {"bus": "plant", "unit_id": sims[name].unit, **FIVE[name]} for name in FIVE}
    sims["module"].set("resistance_1", 657.92)
    sims["module"].set("resistance_8", None)
    sims["laser"].set("distance", -0.344684)
    sims["flow"].set("total", 66)
    line = TimedLine(sims.values(), Line(115200))
    async with line, serve_pty(line) as path:
        buses = {"plant": {"serial": str(path), "baudrate": 115200}}
        async with bridge(buses, devices, output="both", stats_interval=0.2):
            for topic, text in {
                "bridge/status": "online",
                "module/resistance_1": "657.92",
                "module/resistance_8": "None",
                "laser/distance": "-0.344684",
                "flow/total": "66.0",
                "oven/alarm_1": "OFF",
                "meter/voltage_ratio": "1.0",
            }.items():
                await watcher.wait(f"modbus/{topic}", text)
            result = await watcher.command("modbus/oven/setpoint", {"value": 150.5, "id": "any"})
            assert result == {"status": "ok", "value": 150.5, "id": "any"}
            assert sims["oven"].writes == [(13, [1505])]
            await watcher.wait_json("modbus/oven/state", lambda state: state["setpoint"] == 150.5)
            await watcher.publish("modbus/flow/total/get")
            assert await watcher.wait_count("modbus/flow/total", 2) == ["66.0"] * 2

            assert (await watcher.command("modbus/laser/buffer", "PRESS"))["status"] == "ok"
            assert (await watcher.wait_json("modbus/laser/event/buffer"))["count"] == 1000
            assert (await watcher.command("modbus/module/upload_rs485", "ON"))["status"] == "ok"
            event = await watcher.wait_json("modbus/module/event/upload", lambda it: "values" in it)
            assert (event["unit"], event["values"][0], event["values"][7]) == ("Ω", 657.92, None)

            stats = await watcher.wait_json(
                "modbus/bridge/stats", lambda it: it["devices"]["module"]["uploads"]
            )
            counters = {"requests", "timeouts", "crc_errors", "exceptions", "stray_frames", "uploads"}
            for counts in (stats["buses"]["plant"], stats["devices"]["oven"]):
                assert counts.keys() >= counters | {"line_load", "events_queued", "events_dropped"}
            assert stats["buses"]["plant"]["requests"] == sum(
                it["requests"] for it in stats["devices"].values()
            )
            assert 0 < stats["buses"]["plant"]["line_load"] <= 1
    await watcher.wait("modbus/bridge/status", "offline")


async def test_a_retained_command_is_not_carried_out_at_start(bridge, watcher):
    sim = SimulatedDevice(load_profile("ohr-bg30"), 1)
    await watcher.publish("modbus/oven/manual_mode/set", "ON", retain=True)
    async with (
        serve_tcp([sim]) as server,
        bridge({"lab": {"tcp": f"127.0.0.1:{server.port}"}}, {"oven": {"bus": "lab", **FIVE["oven"]}}),
    ):
        assert (await watcher.wait_json("modbus/oven/manual_mode/result"))["code"] == "retained"
        await watcher.wait("modbus/oven/availability", "online")
    assert not sim.writes


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_uploads_every_4_ms_are_all_events_while_the_channel_types_are_read(bridge, watcher, framing):
    sim = SimulatedDevice(load_profile("zh-t08r"), 1)
    sim.registers[Table.HOLDING][0x01FD] = 0x0700
    sim.set("upload_interval", 4)
    sim.set("resistance_1", 1000)
    sent = []

    def count_on(device, pdu):
        sent.append(int.from_bytes(pdu[2:4]))
        sim.set("resistance_1", 1000 + len(sent))
        sim.set("upload_ethernet", "ON" if len(sent) < 400 else "OFF")

    device = {"bus": "lab", **FIVE["module"], "points": {"channel_type_{n}": {"poll_interval": "2ms"}}}
    async with serve_tcp([sim], framing=framing) as server:
        server.on_upload = count_on
        async with bridge(
            {"lab": {"tcp": f"127.0.0.1:{server.port}", "framing": framing}}, {"module": device}
        ):
            await watcher.wait("modbus/module/availability", "online")
            sim.set("upload_ethernet", "ON")
            await until(lambda: len(sent) > 20)
            assert (await watcher.command("modbus/module/channel_type_8", "PT100"))["status"] == "ok"
            await watcher.wait_count("modbus/module/event/upload", 400)
    events = watcher.objects("modbus/module/event/upload")
    assert [(event["seq"], event["values"][0]) for event in events] == list(enumerate(sent, 1))
    assert sum(pdu[:2] == b"\x03\x02" for pdu in sim.requests) > 50
    for channel in range(1, 8):
        assert watcher.texts(f"modbus/module/channel_type_{channel}") == [sim.get(f"channel_type_{channel}")]


async def test_an_upload_with_our_transaction_id_is_not_the_reply(bridge, watcher):
    sim = SimulatedDevice(load_profile("zh-t08r"), 1)
    upload = b"\x03\x20" + struct.pack(">8I", *range(100, 900, 100))
    async with serve_tcp([sim]) as server:
        answer = server.answer

        def upload_first(framer, data, send):
            if data[7:10] != b"\x03\x01\xfd":
                send(b"beat" + TcpFramer.encode(1, upload, int.from_bytes(data[:2])))
            answer(framer, data, send)

        server.answer = upload_first
        device = {"bus": "lab", **FIVE["module"]}
        async with bridge({"lab": {"tcp": f"127.0.0.1:{server.port}"}}, {"module": device}) as running:
            await watcher.wait("modbus/module/channel_type_1", sim.get("channel_type_1"))
            event = await watcher.wait_json("modbus/module/event/upload")
            assert running.buses["lab"].counters.stray_frames == 0
    assert event["values"] == [1, 2, 3, 4, 5, 6, 7, 8]
    assert watcher.texts("modbus/module/temperature_1") == [str(sim.get("temperature_1"))]
