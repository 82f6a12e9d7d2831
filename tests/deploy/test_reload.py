"""SIGHUP, sent to the real process."""

from bridge.modbus.line import Line
from bridge.profiles.loader import load_profile
from bridge.simulator.broker import free_port
from bridge.simulator.device import Reply, SimulatedDevice
from bridge.simulator.line import TimedLine
from bridge.simulator.network import dial_in, serve_tcp
from bridge.simulator.pty import serve_pty
from tests.support.mqtt import retained
from tests.support.waiting import until


def simulated(profile, unit=1, **values):
    device = SimulatedDevice(load_profile(profile), unit)
    for key, value in values.items():
        device.set(key, value)
    return device


def tcp(server):
    return {"tcp": f"127.0.0.1:{server.port}"}


def meter(bus, unit=1):
    return {"bus": bus, "unit_id": unit, "profile": "lwgy", "poll_interval": 0.05}


async def test_a_bad_config_is_reported_and_the_old_one_runs_on(service, watcher):
    flow = simulated("lwgy", total=1)
    async with serve_tcp([flow]) as server:
        buses, devices = {"plant": tcp(server)}, {"flow": meter("plant")}
        await service.start(buses, devices)
        await watcher.wait("modbus/flow/total", "1.0")
        peers = set(server.peers)
        faults = {
            'did you mean "lwgy"': lambda: service.configure(
                buses, {"flow": meter("plant") | {"profile": "lwg"}}
            ),
            "needs a restart": lambda: service.configure(buses, {}, base_topic="other"),
            "cannot be read": service.config.unlink,
        }
        for total, (cause, spoil) in enumerate(faults.items(), 2):
            spoil()
            assert "refused" in await service.reload()
            assert cause in service.log
            flow.set("total", total)
            await watcher.wait("modbus/flow/total", f"{total}.0")

        service.configure(buses, devices)
        assert await service.reload() == "devices: 1, buses: 1"
        assert server.peers == peers
    assert service.heard[service.heard.index("RELOADING=1") + 1].startswith("MONOTONIC_USEC=")


async def test_only_what_was_added_changed_or_removed_is_disturbed(service, broker, watcher):
    flows = [simulated("lwgy", unit, total=unit) for unit in range(1, 7)]
    async with serve_tcp(flows[:4]) as kept, serve_tcp([flows[4]]) as old, serve_tcp([flows[5]]) as new:
        devices = {"same": meter("kept"), "changed": meter("kept", 2), "gone": meter("old", 5)}
        await service.start({"kept": tcp(kept), "old": tcp(old)}, devices)
        for name in devices:
            await watcher.wait(f"modbus/{name}/total")
        peers = set(kept.peers)
        assert any("gone" in topic for topic in await retained(broker.port))

        devices = {"same": meter("kept"), "changed": meter("kept", 3)}
        devices |= {"added": meter("kept", 4), "far": meter("new", 6)}
        service.configure({"kept": tcp(kept), "new": tcp(new)}, devices)
        assert await service.reload() == "devices: 4, buses: 2"
        for topic, text in {"changed/total": "3.0", "added/total": "4.0", "far/total": "6.0"}.items():
            await watcher.wait(f"modbus/{topic}", text)
        for topic in (
            "modbus/gone/total",
            "modbus/gone/availability",
            "homeassistant/device/modbus-gone/config",
        ):
            await watcher.wait(topic, "")
        await until(lambda: not old.peers)
        stats = await watcher.wait_json("modbus/bridge/stats", lambda it: "new" in it["buses"])

        assert (stats["buses"].keys(), stats["devices"].keys()) == ({"kept", "new"}, devices.keys())
        assert kept.peers == peers
        assert watcher.texts("modbus/same/total") == ["1.0"]
        assert "offline" not in watcher.texts("modbus/same/availability") + watcher.texts(
            "modbus/bridge/status"
        )
        assert not any("gone" in topic for topic in await retained(broker.port))


async def test_a_changed_bus_reopens_the_same_serial_port_or_listen_address(service, watcher):
    ovens = {"wired": simulated("ohr-bg30"), "dialling": simulated("ohr-bg30")}
    port, line = free_port(), TimedLine([ovens["wired"]], Line(115200))
    async with line, serve_pty(line) as path, dial_in([ovens["dialling"]], "127.0.0.1", port):
        buses = {"wired": {"serial": path, "baudrate": 115200}, "dialling": {"listen": f"127.0.0.1:{port}"}}
        devices = {name: {"bus": name, "profile": "ohr-bg30"} for name in ovens}
        await service.start(buses, devices)
        for name in ovens:
            await watcher.wait(f"modbus/{name}/setpoint")

        service.configure({name: bus | {"retries": 3} for name, bus in buses.items()}, devices)
        await service.reload()
        for name, oven in ovens.items():
            oven.set("setpoint", 77.7)
            await watcher.publish(f"modbus/{name}/setpoint/get")
            await watcher.wait(f"modbus/{name}/setpoint", "77.7")
            assert await watcher.command(f"modbus/{name}/setpoint", "150.5") == {
                "status": "ok",
                "value": 150.5,
            }
            assert len(oven.writes) == 1
    assert "another program" not in service.log
    assert "cannot listen" not in service.log


async def test_a_reply_owed_to_the_old_bus_is_not_taken_by_the_new_one(service, watcher):
    slow = simulated("ohr-bg30", setpoint=11.1)
    slow.intercept = lambda request, respond: Reply(respond(), delay=0.7)
    setpoint, other = (slow.profile.points[key].address for key in ("setpoint", "process_value"))
    line = TimedLine([slow], Line(115200))
    async with line, serve_pty(line) as path:
        link = {"serial": path, "baudrate": 115200}
        await service.start({"plant": link}, {"oven": {"bus": "plant", "points": {"a": {"address": other}}}})
        await until(lambda: slow.requests)
        service.configure(
            {"plant": link | {"retries": 3}},
            {"oven": {"bus": "plant", "points": {"b": {"address": setpoint}}}},
        )
        await service.reload()
        await watcher.wait("modbus/oven/b")
    assert watcher.texts("modbus/oven/b")[0] == "111"
