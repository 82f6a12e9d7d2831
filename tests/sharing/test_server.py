"""The server on real sockets, in the whole bridge: other programs' clients, hostile ones, and reloads."""

import asyncio
import contextlib
import json
import random
import shutil
import socket
import sys
from types import SimpleNamespace

import pytest
from pymodbus.client import AsyncModbusTcpClient

from bridge.app import Bridge
from bridge.cli import main
from bridge.devices.site import Site
from bridge.faults import BadInput
from bridge.modbus.framing import TcpFramer
from bridge.modbus.line import Line
from bridge.modbus.pdu import read_request, write_request
from bridge.sharing import protocol
from bridge.sharing.client import MAX_QUEUED
from bridge.sharing.server import MAX_CLIENTS, Server
from bridge.simulator.line import TimedLine
from bridge.simulator.pty import serve_pty
from tests.sharing.plant import code, config_of, read, words, write
from tests.support.broker import MOSQUITTO
from tests.support.recorders import Recorders
from tests.support.rig import logged
from tests.support.site import simulated
from tests.support.waiting import until

POINTS = {
    "r{n}": {"address": 0, "repeat": {"count": 3, "first": 0}, "writable": True},
    "id": {"address": 3, "writable": True, "guarded": True},
    "input": {"address": 0, "table": "input"},
    "door": {"address": 0, "table": "discrete"},
    "c{n}": {"address": 0, "table": "coil", "repeat": {"count": 10, "first": 0}, "writable": True},
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
async def served(broker, tmp_path):
    sim, port = simulated(POINTS, r1=11, input=22, door="ON"), free_port()
    sim.intercept = lambda pdu, respond: b"\x83\x02" if pdu == read(500) else respond()
    async with TimedLine([sim], Line(115200)) as line, serve_pty(line) as path:
        file = tmp_path / "bridge.yaml"

        def config(raw="off", protocol="3.1.1", **serve):
            serve = {"listen": f"127.0.0.1:{port}", "writes": True, **serve}
            buses = {"plant": {"serial": str(path), "baudrate": 115200, "serve": serve}}
            devices = {"d": {"bus": "plant", "points": POINTS, "poll_interval": 0.2}}
            file.write_text(json.dumps({"buses": buses, "devices": devices}))
            mqtt = {"port": broker.port, "stats_interval": 0.1, "raw_requests": raw, "protocol": protocol}
            return config_of(tmp_path, buses, devices, mqtt=mqtt)

        async with Bridge(config()) as bridge:
            await until(lambda: bridge.sharing.servers["plant"].port and bridge.site.devices["d"].online)
            stats = lambda: bridge.sharing.servers["plant"].stats()  # noqa: E731
            yield SimpleNamespace(bridge=bridge, sim=sim, port=port, config=config, file=file, stats=stats)


@contextlib.asynccontextmanager
async def connected(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)

    async def reply():
        head = await reader.readexactly(7)
        return await reader.readexactly(head[5] - 1)

    async def ask(pdu):
        writer.write(TcpFramer.encode(1, pdu))
        return await reply()

    async def closed():
        with contextlib.suppress(ConnectionError):
            assert await asyncio.wait_for(reader.read(), 20) == b""

    try:
        yield SimpleNamespace(ask=ask, send=writer.write, reply=reply, closed=closed)
    finally:
        writer.transport.abort()


async def test_pymodbus_and_mbpoll_read_and_write_through_it(served, watcher):
    async with AsyncModbusTcpClient("127.0.0.1", port=served.port, timeout=20) as client:
        assert (await client.read_holding_registers(0, count=2)).registers == [0, 11]
        assert (await client.read_input_registers(0)).registers == [22]
        assert (await client.read_discrete_inputs(0)).bits[0]
        bits = [True, False, False, True, False, False, False, False, True, False]
        replies = [await client.write_coils(0, list(bits)), await client.write_coil(9, True)]
        replies += [await client.write_register(0, 5), await client.write_registers(1, [6, 7])]
        assert not any(it.isError() for it in replies)
        assert (await client.read_coils(0, count=10)).bits[:10] == [*bits[:9], True]
        assert (await client.write_register(3, 9)).exception_code == 2
        assert (await client.read_holding_registers(500)).exception_code == 2
    await watcher.wait("modbus/d/r2", "7")
    stats = await watcher.wait_json(
        "modbus/bridge/stats", lambda it: it["buses"]["plant"]["serve"]["exceptions"] == 2
    )
    assert (
        stats["buses"]["plant"]["serve"].items() >= {"listening": True, "requests": 10, "refused": 1}.items()
    )
    if not shutil.which("mbpoll"):
        pytest.skip("needs mbpoll")

    async def mbpoll(*args):
        command = ["mbpoll", "-1", "-0", "-o", "10", "-p", str(served.port), *args]
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        return (await process.communicate())[0].decode()

    assert "Written 1" in await mbpoll("-r", "2", "127.0.0.1", "321")
    assert (await mbpoll("-r", "1", "-c", "2", "127.0.0.1")).split()[-4:] == ["[1]:", "6", "[2]:", "321"]


@contextlib.asynccontextmanager
async def behind_serve(tmp_path, device, **keys):
    """A client of a TCP bus whose far end is the stream handler `device`."""
    async with await asyncio.start_server(device, "127.0.0.1") as far:
        bus = {"tcp": f"127.0.0.1:{far.sockets[0].getsockname()[1]}", "serve": {"listen": "127.0.0.1:0"}}
        config = config_of(tmp_path, {"b": bus | keys}, {})
        site = Site(config, [Recorders()])
        site.start()
        server = Server(site, "b", config.buses["b"].serve)
        await until(lambda: server.port and site.buses["b"].is_open)
        async with connected(server.port) as client:
            yield client
        await server.close()
        await site.stop()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda raw: raw,
        lambda raw: raw[:1] + bytes([raw[1] ^ 0x80]) + raw[2:-1] + b"\xff",
        lambda raw: raw[:6] + b"\2" + raw[7:-1] + b"\xff",
        lambda raw: raw[:7] + b"\4" + raw[8:-1] + b"\xff",
        lambda raw: raw[:-1],
    ],
    ids=["nothing", "transaction", "unit", "function", "length"],
)
async def test_on_tcp_only_the_reply_is_sent_on_and_only_once(tmp_path, spoil):
    asked = []

    async def device(reader, writer):
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError), contextlib.closing(writer):
            while True:
                asked.append(request := await reader.readexactly(12))
                raw = TcpFramer.encode(1, b"\3\2" + request[8:10], int.from_bytes(request[:2]))
                writer.write(spoil(raw))

    sound = spoil(bytes(11)) == bytes(11)
    async with behind_serve(tmp_path, device, timeout=10 if sound else 0.1) as client:
        client.send(b"".join(TcpFramer.encode(1, read(address)) for address in range(3)))
        replies = [await client.reply() for _ in range(3)]
    if sound:
        assert ([words(it) for it in replies], len(asked)) == ([[0], [1], [2]], 3)
    else:
        assert [code(it) for it in replies] == [11] * 3


async def test_on_tcp_an_echo_that_starts_later_is_noticed(tmp_path, caplog):
    echoes = False

    async def device(reader, writer):
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError), contextlib.closing(writer):
            while True:
                request = await reader.readexactly(12)
                pdu = b"\1\3\xff\xff\x0f" if request[7] == 1 else b"\3\2\0\7"
                writer.write(request * echoes + TcpFramer.encode(1, pdu, int.from_bytes(request[:2])))

    async with behind_serve(tmp_path, device, timeout=10) as client:
        for echoes in [False] * 5 + [True]:  # noqa: B007
            assert words(await client.ask(read(0))) == [7]
        assert await client.ask(read(768, 20, function=1)) == b"\1\3\xff\xff\x0f"
    assert "set `echo: true`" in caplog.text


async def test_read_and_write_go_through_the_running_bridge(served, capsys):
    async def run(*args):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "bridge", *args, "-c", served.file), stdout=-1, stderr=-2
        )
        return (await process.communicate())[0].decode()

    assert "ok: r1 = 42" in await run("write", "r1", "42")
    assert '"r1":42' in (await run("read", "--json")).replace(" ", "")
    assert "give its bus `serve`" in await run("read", "--retries", "1")
    served.config(writes=False)
    assert await asyncio.to_thread(main, ["write", "r1", "1", "-c", str(served.file)]) == 2
    assert "serve.writes" in capsys.readouterr().err
    assert served.sim.writes == [(1, [42])]


async def test_hostile_clients_are_bounded_and_the_others_go_on(served, caplog):
    async with connected(served.port) as good, contextlib.AsyncExitStack() as stack:
        assert words(await good.ask(read(1))) == [11]
        async with connected(served.port) as client:
            client.send(b"GET / HTTP/1.1\r\n\r\n" + TcpFramer.encode(1, write(0, 1)))
            await client.closed()
        async with connected(served.port) as client:
            client.send(TcpFramer.encode(1, write(0, 1))[:-1])
        async with connected(served.port) as client:
            client.send(TcpFramer.encode(1, read(1)) * 60)
            codes = [code(await client.reply()) for _ in range(60)]
            assert (codes.count(None), codes.count(6)) == (MAX_QUEUED, 60 - MAX_QUEUED)
        for _ in range(150):
            await stack.enter_async_context(connected(served.port))
        await until(lambda: served.stats()["turned_away"] >= 150 - MAX_CLIENTS)
        async with connected(served.port) as newcomer:
            assert words(await newcomer.ask(read(1))) == words(await good.ask(read(1))) == [11]
            assert served.stats()["clients"] == MAX_CLIENTS
    assert not served.sim.writes
    assert len(logged(caplog, "idle ones are dropped")) == len(logged(caplog, "else than Modbus TCP")) == 1


async def test_a_client_that_never_reads_or_never_ends_its_frame_is_dropped(served, monkeypatch):
    monkeypatch.setattr("bridge.sharing.client.HALF_FRAME", 0.1)
    monkeypatch.setattr("bridge.sharing.client._FLOOD_PAUSE", 0)
    async with connected(served.port) as halting:
        halting.send(b"\0\1\0")
        with socket.socket() as deaf:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            deaf.connect(("127.0.0.1", served.port))
            deaf.setblocking(False)
            with pytest.raises(ConnectionError):
                async with asyncio.timeout(20):
                    await asyncio.get_running_loop().sock_sendall(
                        deaf, TcpFramer.encode(1, b"\x2b") * 4_000_000
                    )
        await halting.closed()


async def test_a_changed_serve_leaves_the_polling_alone_and_a_taken_port_is_waited_for(
    served, caplog, monkeypatch
):
    monkeypatch.setattr("bridge.sharing.server._TICK", 0.05)
    bridge = served.bridge
    before = bridge.buses["plant"], bridge.site.devices["d"]
    async with connected(served.port) as client:
        await client.ask(read(0))
        await bridge.reload(served.config(writes=False))
        assert code(await client.ask(write(0, 1))) == 1
        await bridge.reload(served.config(allow=["127.0.0.2"]))
        await client.closed()
    async with connected(served.port) as client:
        await client.closed()
    assert logged(caplog, "127.0.0.1 was turned away")
    with socket.create_server(("127.0.0.1", 0)) as rival:
        port = rival.getsockname()[1]
        await bridge.reload(served.config(listen=f"127.0.0.1:{port}"))
        await until(lambda: logged(caplog, "stop the program that has the port"))
    await until(lambda: served.stats()["listening"])
    async with connected(port) as client:
        assert words(await client.ask(read(1))) == [11]
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection("127.0.0.1", served.port)
    assert (bridge.buses["plant"], bridge.site.devices["d"]) == before


async def test_raw_requests_over_mqtt(served, watcher):
    where, ids = {"bus": "plant", "unit_id": 1, "table": "holding", "address": 1}, iter(range(1000))

    async def ask(**keys):
        tag = next(ids)
        await watcher.publish("modbus/bridge/request", json.dumps(where | keys | {"id": tag}))
        return await watcher.wait_json("modbus/bridge/response", lambda it: it.get("id") == tag)

    async def turn(raw, protocol="3.1.1"):
        await watcher.wait("modbus/bridge/status", "online")
        watcher.clear()
        await served.bridge.reload(served.config(raw, protocol))
        await watcher.wait("modbus/bridge/status", "offline")
        await until(lambda: watcher.latest("modbus/bridge/status") == "online")

    await watcher.publish("modbus/bridge/request", json.dumps(where | {"values": [1]}), retain=True)
    await turn("write")
    await watcher.wait_json("modbus/bridge/response", lambda it: it.get("code") == "retained")
    assert await ask(count=2) == {"id": 0, "status": "ok", "values": [11, 0]}
    assert await ask(values=[65535, 2]) == {"id": 1, "status": "ok"}
    assert (await ask(table="coil", values=[True]))["status"] == "ok"
    assert (await ask(table="coil", address=0, count=3))["values"] == [0, 1, 0]
    assert (await ask(address=500)).items() >= {"code": "device_error", "exception": 2}.items()
    for expected, requests in {
        "guarded": [{"address": 2, "values": [1, 1]}],
        "read_only": [{"table": "input", "values": [1]}, {"unit_id": 0, "values": [1]}],
        "out_of_range": [{"values": [-1]}, {"count": 126}, {"address": 65535, "count": 2}, {"unit_id": 256}],
        "invalid_value": [
            *({"values": it} for it in ([], 5, ["1"], [1.5], [True], None)),
            *(
                {"values": [1], key: it}
                for key, it in (("count", 1), ("tabel", "coil"), ("bus", []), ("table", {}))
            ),
        ],
    }.items():
        assert [(await ask(**it))["code"] for it in requests] == [expected] * len(requests)
    await watcher.publish("modbus/bridge/request", json.dumps(where)[:-1] + ', "address": 0, "values": [1]}')
    await watcher.wait_json("modbus/bridge/response", lambda it: "given twice" in it.get("message", ""))
    if MOSQUITTO:
        await turn("write", "5")
        await watcher.publish("modbus/bridge/request", where | {"id": "live", "values": [1]}, retain=True)
        refusal = await watcher.wait_json("modbus/bridge/response", lambda it: it.get("id") == "live")
        assert refusal["code"] == "retained"
    await turn("read")
    assert [(await ask(values=[3]))["code"], (await ask())["values"]] == ["read_only", [65535]]
    assert served.sim.writes == [(1, [65535, 2]), (1, [1])]


@pytest.mark.parametrize(
    ("bus", "cause"),
    [
        ({"serve": {"listen": "0.0.0.0:5020"}}, "list them under `allow`"),
        ({"serve": "", "passive": True}, "never transmits"),
        ({"serve": "", "tcp": "localhost:5020"}, "connect to itself"),
        ({"serve": {"listen": "127.0.0.1:5021"}}, '"other" listens there too'),
    ],
)
def test_a_server_that_cannot_work_is_refused_in_the_config(tmp_path, bus, cause):
    with pytest.raises(BadInput, match=cause):
        config_of(tmp_path, {"other": {"listen": "0.0.0.0:5021"}, "b": {"tcp": "127.0.0.1", **bus}}, {})


def test_fuzzed_streams_give_only_requests_that_they_hold_however_they_are_split():
    rng, accepted = random.Random(13), 0
    sound = [read(0, 125), read(65535, 1, 4), read(7, 2000, 1), write(1, 2), write(3, 4, 5)]
    sound += [bytes.fromhex("05 0001 ff00"), bytes.fromhex("0f 0000 0008 01 a5")]

    def messages(chunks):
        splitter, found = protocol.Splitter(), []
        for chunk in chunks:
            found += splitter.feed(chunk, 0)
            assert len(splitter.pending) < 260
        return found

    for _ in range(3000):
        stream = bytearray(b"".join(TcpFramer.encode(1, rng.choice(sound), n) for n in range(3)))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(stream))
            stream[at : at + rng.choice([0, 1, 1, 1, 2])] = rng.randbytes(rng.choice([0, 1, 1, 1]))
        cut = rng.randrange(len(stream))
        try:
            found = messages([bytes(stream)])
        except protocol.NotModbus:
            with pytest.raises(protocol.NotModbus):
                messages([bytes(stream[:cut]), bytes(stream[cut:])])
            continue
        assert found == messages([bytes(stream[:cut]), bytes(stream[cut:])])
        assert stream.startswith(b"".join(protocol.framed(it, it.pdu) for it in found))
        for message in found:
            try:
                span, data = protocol.parse(message.pdu)
            except protocol.Malformed as error:
                assert error.code in (1, 2, 3)
                continue
            # What goes to the device, encoded by pymodbus, is what the client sent.
            if data is None:
                again = read_request(1, span.table, span.start, span.size).pdu
            else:
                again = write_request(1, span.table, span.start, data, message.pdu[0] > 6).pdu
            spare_bits = message.pdu[0] == 15 and span.size % 8
            assert again[:-1] == message.pdu[:-1] if spare_bits else again == message.pdu
            assert span.end <= 0x10000
            accepted += 1
    assert accepted > 2000
