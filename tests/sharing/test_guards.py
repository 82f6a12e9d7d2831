"""No raw request gets round a guard, and a raw write keeps out of the bridge's own work."""

import asyncio

import pytest

from bridge.devices.raw.access import RawAccess
from bridge.devices.site import Site
from bridge.messages import CommandError
from bridge.modbus.pdu import Table
from bridge.modbus.planner import Span
from bridge.simulator.network import serve_tcp
from tests.sharing.plant import Plant, code, config_of, read, words, write
from tests.support.clock import virtual
from tests.support.recorders import Recorders
from tests.support.rig import eventually, logged, lose_reply, now
from tests.support.site import simulated

GUARDED = {"writable": True, "guarded": True}
BOILER = {
    "points": {
        "a": {"address": 0, "writable": True, "role": "setting"},
        "b": {"address": 1, "writable": True, "role": "setting"},
        "c": {"address": 2, "writable": True},
        "id": {"address": 3, **GUARDED},
        "wide": {"address": 6, "type": "uint32", **GUARDED},
        "free_bit": {"address": 10, "bits": 0, "writable": True},
        "reset_bit": {"address": 10, "bits": 1, **GUARDED},
        "moved": {"address": 12, "write": {"address": 20}, **GUARDED},
        "blocked": {"address": 30, "write": {"block": "30-31"}, **GUARDED},
        "pump": {"address": 0, "table": "coil", "writable": True},
        "purge": {"address": 1, "table": "coil", **GUARDED},
    },
    "limits": {"never_read": {"holding": ["40-41"]}, "max_write": 2},
}


@virtual
async def test_every_way_to_a_guarded_register_is_refused(tmp_path, caplog):
    async with Plant(tmp_path, {"boiler": BOILER}) as plant:
        ways = [write(3, 9), write(2, 1, 9), write(7, 1), write(5, 0, 0), write(10, 1), write(12, 1)]
        ways += [write(20, 1), write(31, 1), write(41, 1), write(39, 1, 1), read(38, 3), read(41)]
        ways += [bytes.fromhex("05 0001 ff00"), bytes.fromhex("0f 0000 0002 01 03")]
        assert [code(await plant.ask(1, pdu)) for pdu in ways] == [2] * len(ways)
        assert code(await plant.ask(1, write(0, 1, 2, 3))) == 3
        for unit in (0, 248, 255):
            assert code(await plant.ask(unit, write(3, 9))) in (1, 2)
            assert code(await plant.ask(unit, read(40))) in (1, 2)
        assert code(await plant.ask(0, write(0, 1))) == 1
        assert plant.bus.counters.writes == 0
        assert all(int.from_bytes(pdu[1:3]) < 38 for pdu in plant.sims["boiler"].requests)
    assert len(logged(caplog, "unit 1 is boiler, and holding 3 is not written: id is guarded")) == 1


@virtual
async def test_a_write_goes_once_as_the_client_made_it_and_its_points_are_read_again(tmp_path):
    boiler = BOILER | {"allow_writes": ["id"], "poll_interval": 100}
    async with Plant(tmp_path, {"boiler": boiler}) as plant:
        sim, values = plant.sims["boiler"], plant.outputs["boiler"].values
        pdus = [write(0, 5, 6), bytes.fromhex("10 0002 0001 02 0007"), write(3, 9)]
        pdus += [bytes.fromhex("05 0000 0000"), bytes.fromhex("0f 0000 0001 01 01")]
        for pdu in pdus:
            assert await plant.ask(1, pdu) == pdu[:5]
        assert [pdu for pdu in sim.requests if pdu[0] > 4] == pdus
        await eventually(
            lambda: [values[it] for it in ("a", "b", "c", "id", "pump")] == [5, 6, 7, 9, "ON"], 1
        )
        await asyncio.sleep(3)
        seen = lose_reply(sim, 0)
        assert code(await plant.ask(1, write(0, 8))) == 11
        await eventually(lambda: values["a"] == 8, 3)
        assert seen.count(write(0, 8)) == 1


@virtual
async def test_read_only_and_a_server_without_writes_refuse_with_exception_1(tmp_path):
    async with Plant(tmp_path, {"boiler": BOILER | {"read_only": True}, "other": BOILER}, ["other"]) as plant:
        assert [code(await plant.ask(unit, write(0, 1))) for unit in (1, 255, 2)] == [1, 1, None]
    async with Plant(tmp_path, {"boiler": BOILER}, serve={"writes": False}) as plant:
        assert [code(await plant.ask(1, it)) for it in (write(0, 1), read(0))] == [1, None]


@pytest.mark.parametrize("bus", [{"tcp": "127.0.0.1"}, {"tolerate": ["unit_id"]}])
@virtual
async def test_an_id_that_may_be_the_same_device_has_its_guards(tmp_path, bus):
    async with Plant(tmp_path, {"boiler": BOILER, "other": BOILER}, ["other"], **bus) as plant:
        assert [code(await plant.ask(2, it)) for it in (write(3, 9), read(40), write(0, 4))] == [2, 2, None]
        assert (plant.sims["other"].writes, plant.sims["boiler"].writes) == ([(0, [4])], [])


@pytest.mark.parametrize(("host", "unit"), [("127.0.0.1", 1), ("localhost", 1), ("127.0.0.1", 255)])
async def test_a_second_bus_to_the_same_gateway_is_no_way_in(tmp_path, host, unit):
    points = {"a": {"address": 0, "writable": True}}
    sim = simulated(points)
    async with serve_tcp([sim]) as server:
        buses = {"one": {"tcp": f"{host}:{server.port}"}, "two": {"tcp": f"127.0.0.1:{server.port}"}}
        devices = {
            "kept": {"bus": "one", "unit_id": unit, "points": points, "read_only": True},
            "twin": {"bus": "two", "points": points},
        }
        site = Site(config_of(tmp_path, buses, devices), [Recorders()])
        site.start()
        await eventually(lambda: site.buses["one"].is_open and site.devices["twin"].online)
        with pytest.raises(CommandError, match=r"kept.*read_only"):
            await RawAccess(site).write("two", 1, Span(Table.HOLDING, 0, 1), b"\0\1", False, now())
        await site.stop()
    assert not sim.writes


@virtual
async def test_locks_and_uploads_stay_the_bridges_own(tmp_path):
    async with Plant(tmp_path, {"module": {"profile": "zh-t08r"}}) as plant:
        module, profile = plant.outputs["module"], plant.config.devices["module"].profile
        [lock] = profile.locks.values()
        assert code(await plant.ask(1, write(lock.address, lock.acquire))) == 2
        assert code(await plant.ask(1, write(profile.points["lead_compensation_1"].address, 1))) == 2
        assert (await module.set("upload_rs485", "ON"))["status"] == "ok"
        interval, before = profile.points[profile.upload.interval], plant.bus.counters.writes
        assert code(await plant.ask(1, write(interval.address, 10))) == 3
        assert plant.bus.counters.writes == before
        assert code(await plant.ask(1, write(interval.address, 500))) is None


@pytest.mark.parametrize("unit", [1, 255])
@virtual
async def test_a_write_never_lands_inside_a_procedure_nor_long_after_it_was_asked(tmp_path, unit):
    async with Plant(tmp_path, {"laser": {"profile": "tsmp-laser"}}, baudrate=2400) as plant:
        laser = plant.outputs["laser"]
        capture = asyncio.create_task(laser.set("buffer", "PRESS"))
        await eventually(lambda: plant.sims["laser"].writes)
        assert code(await plant.ask(unit, write(900, 1))) == 6
        assert not capture.done()
        leaving = asyncio.create_task(plant.ask(unit, write(900, 2)))
        await asyncio.sleep(0.1)
        leaving.cancel()
        assert (await capture)["status"] == "ok"
        await asyncio.sleep(5)
        assert plant.bus.counters.writes == 2  # the lock, and its release


@virtual
async def test_a_write_that_waits_for_a_late_reply_is_withdrawn_from_the_bus(tmp_path):
    async with Plant(tmp_path, {"boiler": BOILER | {"poll_interval": 100}}, late_reply=10) as plant:
        await asyncio.sleep(1)
        lose_reply(plant.sims["boiler"], 0)
        assert code(await plant.ask(1, write(0, 1))) == 11
        await asyncio.sleep(1)
        assert code(await plant.ask(1, write(0, 1))) == 6
        await asyncio.sleep(20)
        assert plant.bus.counters.writes == 1
        assert words(await plant.ask(1, read(0))) == [1]


@virtual
async def test_a_read_may_cross_a_write_address_but_no_action(tmp_path):
    points = {"limit": {"address": 9, "writable": True, "write": {"address": 1}}}
    points["reset"] = {"address": 4, "writable": True, "action": 1}
    async with Plant(tmp_path, {"inverter": {"points": points}}) as plant:
        await plant.ask(1, read(0, 4))
        assert code(await plant.ask(1, read(0, 5))) == 2
        assert [it for it in plant.sims["inverter"].requests if it != read(9)] == [read(0, 4)]


@virtual
async def test_a_read_that_was_allowed_is_refused_from_the_reload_that_forbids_it(tmp_path):
    async with Plant(tmp_path, {"boiler": BOILER}) as plant:
        assert code(await plant.ask(1, read(2))) is None
        stricter = {"points": {"a": {"address": 0}}, "limits": {"never_read": {"holding": [2]}}}
        buses = {"plant": {"serial": "/dev/simulated", "serve": {}}}
        await plant.site.reload(config_of(tmp_path, buses, {"boiler": {"bus": "plant", **stricter}}))
        assert plant.site.buses["plant"] is plant.bus
        assert code(await plant.ask(1, read(2))) == 2
