"""What clients cost the line, and what they get from it."""

import asyncio
import functools
import itertools

import pytest

from bridge.modbus.pdu import Table
from tests.sharing.plant import Plant, code, config_of, read, words, write
from tests.support.clock import virtual
from tests.support.rig import eventually, now

BLOCK = {"r{n}": {"address": 0, "repeat": {"count": 120, "first": 0}, "optional": True, "writable": True}}


def meter(polled=4, **keys):
    return {"points": BLOCK, "enable": [f"r{n}" for n in range(polled)], **keys}


def numbered(sim):
    sim.registers[Table.HOLDING].update({address: 1000 + address for address in range(120)})


async def check_read(plant, unit, address, count):
    assert words(await plant.ask(unit, read(address, count))) == list(
        range(1000 + address, 1000 + address + count)
    )


async def poll_rate(sim, seconds):
    polls = []
    sim.intercept = lambda pdu, respond: (polls.append(pdu == read(0, 4)), respond())[1]
    await asyncio.sleep(seconds)
    sim.intercept = None
    return sum(polls) / seconds


@pytest.mark.parametrize("uploads", ["ON", "OFF"])
@virtual
async def test_eight_clients_flat_out_leave_the_polls_and_the_uploads_their_time(tmp_path, uploads):
    devices = {"module": {"profile": "zh-t08r"}, "meter": meter(poll_interval=0)}
    plant = Plant(tmp_path, devices)
    sim = plant.sims["meter"]
    numbered(sim)
    plant.sims["module"].set("upload_rs485", uploads)
    async with plant:
        await asyncio.sleep(8)
        alone, answered = await poll_rate(sim, 3), set()

        async def client(number, count):
            await check_read(plant, 2, 10 + number, count)
            answered.add(number)

        sizes = enumerate([1, 2, 8, 16, 30, 60, 5, 10])
        async with plant.flat_out(*(functools.partial(client, *it) for it in sizes)):
            shared = await poll_rate(sim, 15)
            for value in range(10):
                await asyncio.sleep(0.137)
                sent_at = now()
                await plant.outputs["meter"].set("r0", value)
                frames = [it for it in plant.line.frames if it.start > sent_at and it.kind != "reply"]
                place = [it.raw[1:-2] for it in frames].index(write(0, value))
                ahead = [it.kind for it in frames[:place]]
                # A request may still use the rest of a gap that is too short for the write.
                assert ahead in ([], ["upload"], ["request", "upload"])
        assert shared >= alone / 2
        assert len(answered) == 8
        assert (plant.line.uploads_sent > 200) == (uploads == "ON")
        assert plant.line.uploads_destroyed <= plant.line.uploads_sent / 100


@virtual
async def test_a_flood_of_raw_writes_holds_up_neither_polls_nor_commands(tmp_path):
    async with Plant(tmp_path, {"meter": meter(poll_interval=0)}) as plant:
        sim = plant.sims["meter"]
        alone = await poll_rate(sim, 2)
        async with plant.flat_out(*(functools.partial(plant.ask, 1, write(50 + n, 1)) for n in range(8))):
            assert await poll_rate(sim, 3) >= alone / 2
            for value in range(5):
                await asyncio.sleep(0.137)
                before = len(sim.writes)
                await plant.outputs["meter"].set("r0", value)
                assert list(sim.writes)[before:].index((0, [value])) <= 1


@pytest.mark.parametrize("patience", [None, 0.3])
@virtual
async def test_dead_units_are_answered_11_and_take_little_of_the_line(tmp_path, patience):
    plant = Plant(tmp_path, {"meter": meter(), "late": meter()}, ["late"])
    plant.sims["late"].silent = True
    numbered(plant.sims["late"])
    async with plant:
        addresses = itertools.count()

        async def client(unit):
            try:
                reply = await asyncio.wait_for(plant.ask(unit, read(next(addresses) % 100)), patience)
                assert code(reply) == 11
            except TimeoutError:
                pass
            await asyncio.sleep(0.2)

        async with plant.flat_out(*(functools.partial(client, unit) for unit in (2, 2, 2, 7, 8))):
            await asyncio.sleep(40)
            before = plant.bus.counters.timeouts
            await asyncio.sleep(100)
            assert 1 <= plant.bus.counters.timeouts - before <= 15
        assert plant.outputs["meter"].availabilities == [True]
        plant.sims["late"].silent = False
        await asyncio.sleep(35)
        await plant.ask(2, read(0, 2))  # its first reply could be a late one
        await asyncio.sleep(35)
        await check_read(plant, 2, 0, 3)


@virtual
async def test_a_long_read_is_split_between_points_and_never_at_an_uploads_size(tmp_path):
    points = {"a": {"address": 0}, "w{n}": {"address": 1, "type": "uint32", "repeat": {"count": 6}}}
    devices = {"meter": {"points": points, "limits": {"max_read": 4}, "poll_interval": 100}}
    plant = Plant(tmp_path, devices | {"module": {"profile": "zh-t08r", "poll_interval": 100}})
    plant.sims["meter"].registers[Table.HOLDING].update({it: 1000 + it for it in range(13)})
    async with plant:
        await asyncio.sleep(5)
        for sim in plant.sims.values():
            sim.requests.clear()
        await check_read(plant, 1, 0, 13)
        assert list(plant.sims["meter"].requests) == [read(0, 3), read(3, 4), read(7, 4), read(11, 2)]
        first = plant.config.devices["module"].profile.points["resistance_1"].address
        reply = await plant.ask(2, read(first, 16))
        assert list(plant.sims["module"].requests) == [read(first, 14), read(first + 14, 2)]
        assert reply == plant.sims["module"].handle(read(first, 16))
        assert not plant.outputs["module"].events
        bus = {"serial": "/dev/simulated", "serve": ""}
        await plant.site.reload(config_of(tmp_path, {"plant": bus}, {}))
        assert await plant.ask(2, read(first, 16)) == reply


@virtual
async def test_a_recent_reply_answers_a_read_until_it_is_old_or_anything_is_written(tmp_path):
    plant = Plant(tmp_path, {"meter": meter(poll_interval=5), "other": meter()}, ["other"], {"max_age": 2})
    for sim in plant.sims.values():
        numbered(sim)
    async with plant:
        sim, counters = plant.sims["meter"], plant.bus.counters

        async def cost(unit, address, count):
            before = counters.requests
            await check_read(plant, unit, address, count)
            return counters.requests - before

        polls = len(sim.requests)
        await eventually(lambda: len(sim.requests) > polls)
        await asyncio.sleep(0.1)
        assert [await cost(*it) for it in ((1, 1, 2), (1, 3, 2), (2, 0, 9), (2, 4, 2))] == [0, 1, 1, 0]
        assert words(await plant.ask(1, read(1, 2, function=4))) == [0, 0]
        await asyncio.sleep(2)
        assert [await cost(1, 1, 2), await cost(1, 1, 1)] == [1, 0]
        began = now()
        await plant.outputs["meter"].set("r2", 7)
        assert words(await plant.ask(1, read(1, 2))) == [1001, 7]
        assert now() < began + 1
        assert plant.service.counts.cached == 3


@virtual
async def test_a_link_that_is_down_is_exception_10(tmp_path):
    async with Plant(tmp_path, {"meter": meter()}, serve={"max_age": 100}) as plant:
        assert code(await plant.ask(1, read(0))) is None
        plant.link.unplug()
        await eventually(lambda: plant.bus.down)
        assert [code(await plant.ask(*it)) for it in ((1, read(0)), (9, read(0)), (1, write(0, 1)))] == [
            10
        ] * 3


@pytest.mark.parametrize("ignored", [1, 2, 3])
@virtual
async def test_requests_that_a_unit_ignores_do_not_shut_out_one_that_it_answers(tmp_path, ignored):
    plant = Plant(tmp_path, {"meter": meter(), "other": meter()}, ["other"])
    plant.sims["other"].intercept = lambda pdu, respond: None if pdu[1] else respond()
    async with plant:
        codes = []
        for _ in range(6):
            for number in range(ignored):
                assert code(await plant.ask(2, read(1000 + number, 5))) == 11
            codes.append(code(await plant.ask(2, read(0))))
            await asyncio.sleep(30)
        assert codes.count(None) >= 6 // ignored


@virtual
async def test_what_a_device_shows_just_after_a_write_is_not_kept(tmp_path):
    async with Plant(tmp_path, {"meter": meter(poll_interval=100)}, serve={"max_age": 60}) as plant:
        sim = plant.sims["meter"]
        sim.intercept = lambda pdu, respond: pdu if pdu[0] == 6 else respond()
        assert code(await plant.ask(1, write(2, 7))) is None
        assert words(await plant.ask(1, read(2))) != [7]
        sim.set("r2", 7)
        assert words(await plant.ask(1, read(2))) == [7]
        await asyncio.sleep(3)
        assert [words(await plant.ask(1, read(2))) for _ in range(2)] == [[7], [7]]
        assert plant.service.counts.cached


@pytest.mark.parametrize("exception", [10, 11])
@virtual
async def test_a_gateways_own_exception_is_passed_on(tmp_path, exception):
    async with Plant(tmp_path, {"meter": meter(), "other": meter()}, ["other"]) as plant:
        plant.sims["other"].intercept = lambda pdu, respond: bytes([pdu[0] | 0x80, exception])
        assert code(await plant.ask(2, read(0))) == exception


@virtual
async def test_a_repeated_read_is_split_once_the_polls_have_found_the_devices_limit(tmp_path):
    async with Plant(tmp_path, {"meter": meter(polled=40)}) as plant:
        numbered(sim := plant.sims["meter"])
        await check_read(plant, 1, 0, 40)
        sim.quirks.append(lambda pdu, respond: b"\x83\3" if pdu[4] > 25 else respond())
        await eventually(lambda: plant.site.devices["meter"].learned.max_registers <= 25)
        await check_read(plant, 1, 0, 40)


@virtual
async def test_a_long_read_goes_on_while_its_pieces_get_through_gaps_that_keep_shrinking(tmp_path):
    plant = Plant(tmp_path, {"module": {"profile": "zh-t08r"}, "meter": meter()})
    numbered(plant.sims["meter"])
    plant.sims["module"].set("upload_rs485", "ON")
    async with plant:
        await asyncio.sleep(8)
        capacity, slack = plant.bus.capacity, itertools.cycle([30] * 10 + [0])
        plant.bus.capacity = lambda unit, write=False: (
            capacity(unit, write) + next(slack) * (unit.number == 2)
        )
        await check_read(plant, 2, 0, 120)
