import asyncio
import itertools
import random
import re

import pytest

from bridge.modbus.framing import RtuFramer
from bridge.modbus.pdu import Table
from tests.support.clock import virtual
from tests.support.rig import FIVE, Rig, eventually, logged, now

CONTENT = 0x01FC
PLANT = {name: FIVE[name] for name in ("module", "oven", "flow")}
FLAT_OUT = {"points": {f"r{n}": {"address": n} for n in range(24)}, "poll_interval": 0}


def uploading(rig, name="module", content=0x0200, interval=100, ohms=41.237):
    sim = rig[name].sim
    for channel in range(1, 9):
        sim.set(f"resistance_{channel}", ohms)
    sim.registers[Table.HOLDING][CONTENT] = content
    sim.set("upload_interval", interval)
    sim.set("upload_rs485", "ON")
    return sim


async def losses(rig, seconds):
    sent, destroyed = rig.line.uploads_sent, rig.line.uploads_destroyed
    await asyncio.sleep(seconds)
    assert rig.line.uploads_sent > sent
    return rig.line.uploads_destroyed - destroyed


def reads_resistances(sim):
    return any(pdu[:3] == b"\x04\x00\x00" for pdu in sim.requests)


@pytest.mark.parametrize("turnaround", [0.002, 0.01, 0.025])
@virtual
async def test_polls_and_writes_share_a_9600_line_with_uploads_every_100_ms(tmp_path, turnaround):
    rig = Rig(tmp_path, PLANT, turnaround=turnaround)
    module, oven, flow = rig.recorders.values()
    uploading(rig)
    whole = []

    def count_on(frame):
        if frame.kind == "upload":
            whole.extend([int.from_bytes(frame.pdu[2:6]) / 100] * frame.whole)
            module.sim.set("resistance_1", 100 + rig.line.uploads_sent)

    rig.line.on_frame = count_on
    async with rig:
        await rig.settled()
        flow.sim.requests.clear()
        start = now()
        for number in range(40):
            await asyncio.sleep(1.013)
            assert await oven.set("setpoint", number) == {"status": "ok", "value": number}
        assert len(flow.sim.requests) >= now() - start - 1
        program = [{"setpoint": float(n), "time": n} for n in range(60)]
        assert await oven.set("program", program) == {"status": "ok", "value": program}
        assert (await module.set("lead_compensation_1", 0.1))["status"] == "ok"
    assert (rig.line.uploads_destroyed, rig.line.silence_violations) == (0, 0)
    assert [event["values"][0] for event in module.events] == whole
    assert oven.history["process_value"] == [oven.sim.get("process_value")]
    assert flow.history["total"] == [flow.sim.get("total")]
    assert all(recorder.availabilities == [True] for recorder in rig.recorders.values())


@pytest.mark.parametrize(
    ("baudrate", "content", "interval", "drift"),
    [
        (9600, 0x0200, 100, 0.01),
        (9600, 0x0200, 100, -0.01),
        (9600, 0x0220, 150, 0),
        (9600, 0x0060, 100, 0),
        (9600, 0x0560, 125, 0),
        (9600, 0x0200, 1000, 0),
        (115200, 0x0200, 20, 0),
        (115200, 0x0260, 100, 0.002),
    ],
)
@virtual
async def test_polling_flat_out_keeps_to_the_gaps(tmp_path, baudrate, content, interval, drift):
    rig = Rig(tmp_path, {"module": FIVE["module"], "other": FLAT_OUT}, baudrate=baudrate)
    uploading(rig, content=content, interval=interval).drift = drift
    async with rig:
        await rig.settled()
        await asyncio.sleep(20 * interval / 1000)
        before = rig.bus.counters.requests
        assert await losses(rig, 30 * interval / 1000) == 0
    assert rig.bus.counters.requests - before >= 29


@pytest.mark.parametrize("interval", [250, 200, 130, 103, 97, 90, 75, 700])
@virtual
async def test_a_changed_interval_is_followed(tmp_path, interval):
    rig = Rig(tmp_path, {"module": FIVE["module"], "other": FLAT_OUT})
    sim = uploading(rig)
    async with rig:
        await rig.settled()
        sim.set("upload_interval", interval)
        assert await losses(rig, 15 * interval / 1000) <= 6
        before = rig.bus.counters.requests
        assert await losses(rig, 30 * interval / 1000) == 0
    assert rig.bus.counters.requests - before >= 29


@pytest.mark.parametrize("second", [200, 400])
@virtual
async def test_two_uploading_modules_both_get_their_room(tmp_path, second):
    rig = Rig(tmp_path, {"a": FIVE["module"], "b": FIVE["module"], "other": FLAT_OUT})
    uploading(rig, "a", interval=200)
    uploading(rig, "b", interval=second, ohms=7).upload_phase = 0.07
    async with rig:
        await rig.settled()
        assert await losses(rig, 20) == 0
    assert {event["values"][0] for event in rig["a"].events} == {41.24}
    assert {event["values"][0] for event in rig["b"].events} == {7}


@virtual
async def test_an_uploader_that_the_config_does_not_name_gets_its_room(tmp_path):
    rig = Rig(tmp_path, {"other": FLAT_OUT, "module": FIVE["module"]})
    uploading(rig)
    del rig.recorders["module"]
    async with rig:
        await asyncio.sleep(10)
    assert rig.line.uploads_destroyed == 0
    assert len(rig["other"].sim.requests) > 80


@virtual
async def test_an_adapter_that_holds_bytes_back_costs_few_uploads(tmp_path):
    rig = Rig(tmp_path, PLANT)
    uploading(rig).drift = 0.0007
    loop, hear, held = asyncio.get_running_loop(), rig.link.hear, bytearray()

    def release():
        hear(bytes(held))
        held.clear()
        loop.call_later(0.016, release)

    rig.link.hear = held.extend
    release()
    async with rig:
        await rig.settled()
        assert await losses(rig, 60) <= 6
    assert all(recorder.availabilities == [True] for recorder in rig.recorders.values())


@pytest.mark.parametrize("interval", [100, 400])
@virtual
async def test_uploads_that_start_and_stop_unannounced_pause_and_resume_polling(tmp_path, interval):
    async with Rig(tmp_path, {"module": FIVE["module"], "other": FLAT_OUT}) as rig:
        module = rig["module"]
        await rig.settled()
        sim = uploading(rig, interval=interval)
        assert await losses(rig, 8) <= 8
        sim.requests.clear()
        module.history.clear()
        for step in range(100):
            sim.set("resistance_1", 100 + step)
            await asyncio.sleep(0.1)
        assert not reads_resistances(sim)
        assert 8 <= len(module.history["resistance_1"]) <= 11
        sim.set("upload_rs485", "OFF")
        sim.set("resistance_1", 5)
        await eventually(lambda: module.values["resistance_1"] == 5, within=8)
        await asyncio.sleep(3)
        assert rig["other"].sim.requests[-1] == b"\x03\x00\x00\x00\x18"


@pytest.mark.parametrize(
    ("content", "quantity", "unit", "ohms", "value"),
    [
        (0x0100, "resistance", "Ω", 657.921, 657.921),
        (0x0200, "resistance", "Ω", 657.921, 657.92),
        (0x0300, "resistance", "Ω", 657.921, 657.9),
        (0x0400, "resistance", "Ω", 657.921, 658),
        (0x0500, "resistance", "Ω", 57.921, 57.921),
        (0x0500, "resistance", "Ω", 657.921, None),
        (0x0600, "resistance", "Ω", 557.921, 557.92),
        (0x0700, "resistance", "Ω", 657.921, 658),
        (0x0800, "resistance", "Ω", 657.921, 700),
        (0x0900, "resistance", "Ω", 657.921, 1000),
        (0x0020, "temperature", "°C", 1, -22.5),
        (0x0040, "voltage", "mV", 1, 512),
    ],
)
@virtual
async def test_every_format_is_decoded_and_no_coarser_one_feeds_a_state(
    tmp_path, content, quantity, unit, ohms, value
):
    rig = Rig(tmp_path, {"module": FIVE["module"]})
    sim = uploading(rig, content=content, ohms=ohms)
    sim.set("temperature_1", -22.5)
    sim.set("voltage_1", 512)
    async with rig:
        await rig.settled()
    assert len(rig["module"].events) == rig.line.uploads_sent
    assert {(it["quantity"], it["unit"], it["values"][0]) for it in rig["module"].events} == {
        (quantity, unit, value)
    }
    assert rig["module"].history["resistance_1"] == [round(ohms, 2)]


@virtual
async def test_a_frame_with_two_meanings_is_published_raw_and_polling_goes_on(tmp_path):
    rig = Rig(tmp_path, {"module": FIVE["module"]}, baudrate=115200)
    sim = uploading(rig, content=0x0260)
    sim.set("temperature_1", 3.1)
    sim.set("voltage_1", 512)
    async with rig:
        await rig.settled()
        sim.set("temperature_2", 50)
        await eventually(lambda: rig["module"].values["temperature_2"] == 50)
    unknown = [event for event in rig["module"].events if event["quantity"] == "unknown"]
    assert {(*event["candidates"], event["raw"][0]) for event in unknown} == {
        ("temperature", "voltage", 31),
        ("temperature", "voltage", 512),
    }
    assert {event["quantity"] for event in rig["module"].events} == {"unknown", "resistance"}


@pytest.mark.parametrize("by", ["us", "someone else"])
@virtual
async def test_a_change_of_content_never_gives_a_value_at_the_wrong_scale(tmp_path, by):
    rig = Rig(tmp_path, PLANT)
    module, rng = rig["module"], random.Random(5)
    sim = uploading(rig, ohms=40)
    labels = sim.profile.points["upload_rs485_resistance"].values
    async with rig:
        await rig.settled()
        for code in (1, 3, 2, 5, 6, 4, 7, 5, 2):
            await asyncio.sleep(rng.uniform(2, 3))
            assert module.events[-1]["quantity"] == "resistance"
            if by == "us":
                assert (await module.set("upload_rs485_resistance", labels[code]))["status"] == "ok"
            else:
                sim.set("upload_rs485_resistance", labels[code])
        await asyncio.sleep(2)
        await eventually(lambda: len(module.events) == rig.line.uploads_sent - rig.line.uploads_destroyed)
    assert {tuple(event["values"]) for event in module.events if "values" in event} == {(40,) * 8}
    assert sum("raw" in event for event in module.events) <= 9 * 8
    assert module.history["resistance_1"] == [40]


@virtual
async def test_values_that_really_jump_are_all_published_in_order(tmp_path):
    rig = Rig(tmp_path, PLANT)
    uploading(rig)
    steps, sent = itertools.cycle((1, 5000, 30)), []

    def jump(frame):
        if frame.kind == "upload":
            sent.append(int.from_bytes(frame.pdu[2:6]) / 100)
            ohms = next(steps)
            for channel in range(1, 9):
                rig["module"].sim.set(f"resistance_{channel}", ohms)

    rig.line.on_frame = jump
    async with rig:
        await rig.settled()
        await asyncio.sleep(10)
        published = [event["values"][0] for event in rig["module"].events]
    assert published == sent[: len(published)]
    assert len(sent) - len(published) < 10


@virtual
async def test_a_write_that_would_fill_the_line_is_refused_and_the_named_interval_works(tmp_path):
    rig = Rig(tmp_path, PLANT)
    module = rig["module"]
    uploading(rig)
    async with rig:
        await rig.settled()
        refusal = await module.set("upload_interval", 40)
        assert refusal["code"] == "out_of_range"
        least = int(re.search(r"least safe interval is (\d+) ms", refusal["message"])[1])
        assert (await module.set("upload_interval", least - 1))["code"] == "out_of_range"
        assert not module.sim.writes
        assert (await module.set("upload_interval", least))["status"] == "ok"
        await asyncio.sleep(5)
        assert (await module.set("upload_rs485_temperature", "ON"))["code"] == "out_of_range"
        assert (await rig["oven"].set("setpoint", 5))["status"] == "ok"
        assert await losses(rig, 10) == 0
        assert (await module.set("upload_rs485", "OFF"))["status"] == "ok"
        assert (await module.set("upload_interval", 4))["status"] == "ok"
        assert (await module.set("upload_rs485", "ON"))["code"] == "out_of_range"
        assert (await module.set("upload_ethernet", "ON"))["status"] == "ok"


@pytest.mark.parametrize("interval", [50, 4])
@virtual
async def test_a_full_line_is_reported_once_and_commands_still_get_a_result(tmp_path, caplog, interval):
    rig = Rig(tmp_path, PLANT)
    sim = uploading(rig, interval=interval)
    async with rig:
        await asyncio.sleep(60)
        for name, point in (("oven", "setpoint"), ("module", "upload_interval")):
            assert (await rig[name].set(point, 100))["code"] in ("timeout", "offline")
        assert rig["module"].online
        assert {event["quantity"] for event in rig["module"].events} == {"unknown"}
        assert rig.line.uploads_destroyed < rig.line.uploads_sent / 8
        assert len(logged(caplog, "a longer upload interval")) == 1
        sim.set("upload_interval", 100)
        await rig.settled()
        await eventually(lambda: rig["module"].events[-1]["quantity"] == "resistance")


@virtual
async def test_a_passive_bus_never_transmits(tmp_path):
    rig = Rig(tmp_path, {"module": FIVE["module"] | {"upload": {"content": ["temperature"]}}}, passive=True)
    module = rig["module"]
    sim = uploading(rig, content=0x0020, interval=500)
    sim.set("temperature_1", 21.5)
    async with rig:
        await rig.settled()
        assert (await module.set("upload_rs485", "OFF"))["code"] == "read_only"
        module.device.refresh("temperature_1")
        assert module.results[-1]["code"] == "read_only"
        assert not [frame for frame in rig.line.frames if frame.kind == "request"]

        another_master = rig.line.link()
        await another_master.open(lambda data: None, lambda cause: None)
        await asyncio.sleep(0.1)
        another_master.send(RtuFramer.encode(1, b"\x03\x02\x00\x00\x08"))
        await asyncio.sleep(3)
        sim.set("upload_rs485", "OFF")
        await eventually(lambda: module.offline)
    assert {event["values"][0] for event in module.events if "values" in event} == {21.5}
    assert [207] * 8 in [event.get("raw") for event in module.events]
    assert module.history["temperature_1"] == [21.5]


@virtual
async def test_coils_are_still_asked_for_when_no_read_fits_between_uploads(tmp_path):
    rig = Rig(tmp_path, {"module": FIVE["module"], "relays": {"profile": "waveshare-relay-8"}})
    async with rig:
        await rig.settled()
        uploading(rig, interval=60)
        rig["relays"].sim.requests.clear()
        await asyncio.sleep(20)
        assert any(pdu[0] == 1 for pdu in rig["relays"].sim.requests)


@pytest.mark.parametrize("from_the_start", [True, False])
@virtual
async def test_a_module_that_uploads_but_never_answers_shows_no_stale_value(tmp_path, caplog, from_the_start):
    rig = Rig(tmp_path, {"module": FIVE["module"]})
    module, sim = rig["module"], uploading(rig, ohms=100)
    sim.intercept = lambda pdu, respond: None if from_the_start else respond()
    async with rig:
        await rig.settled()
        sim.intercept = lambda pdu, respond: None
        sim.set("resistance_1", 101)
        await asyncio.sleep(20)
        assert module.online
        assert module.values["temperature_1"] is None
        assert module.values["resistance_1"] == (None if from_the_start else 101)
        for channel in range(1, 9):
            sim.set(f"resistance_{channel}", 900)  # a jump, which may be a change of format
        await eventually(lambda: module.values["resistance_1"] is None)
        sim.intercept = None
        await eventually(lambda: module.values["resistance_1"] == 900)
        await eventually(lambda: module.values["temperature_1"] == sim.get("temperature_1"))
    assert len(logged(caplog, "answers no request")) == 1


@virtual
async def test_a_module_that_comes_back_uploading_is_not_taken_for_deaf(tmp_path):
    rig = Rig(tmp_path, PLANT)
    module, sim = rig["module"], uploading(rig)
    async with rig:
        await rig.settled()
        sim.silent = True
        await eventually(lambda: module.offline)
        await asyncio.sleep(30)
        sim.silent = False
        await eventually(lambda: module.online, within=3)
    assert None not in module.history["temperature_1"]


@virtual
async def test_the_contents_point_follows_a_change_by_someone_else(tmp_path):
    rig = Rig(tmp_path, {"module": FIVE["module"]})
    module, sim = rig["module"], uploading(rig, interval=500)
    async with rig:
        await rig.settled()
        await asyncio.sleep(5)
        sim.set("upload_rs485_temperature", "ON")
        await eventually(lambda: module.values["upload_rs485_temperature"] == "ON", within=4)
