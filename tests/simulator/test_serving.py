"""The simulator as other people's masters see it."""

import asyncio
import os
import re
import shutil
import socket
from contextlib import asynccontextmanager, suppress

import pytest
import serial
from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, AsyncModbusUdpClient

from bridge.modbus.framing import TcpFramer
from bridge.modbus.line import Line
from bridge.profiles.loader import load_profile
from bridge.profiles.model import Profile
from bridge.simulator.device import SimulatedDevice
from bridge.simulator.line import TimedLine
from bridge.simulator.network import dial_in, serve_tcp, serve_udp
from bridge.simulator.pty import serve_pty
from tests.support.waiting import until

HOST = "127.0.0.1"
READ = bytes.fromhex("01 04 00 00 00 02 71 CB")
REPLY = bytes.fromhex("01 04 04 FF FA BD 94 9B 5E")


@pytest.fixture
def laser():
    device = SimulatedDevice(load_profile("tsmp-laser"), 1)
    device.set("distance", -0.344684)
    return device


@pytest.fixture
def module():
    device = SimulatedDevice(load_profile("zh-t08r"), 1)
    device.set("upload_interval", 4)
    device.set("upload_ethernet", "ON")
    return device


@asynccontextmanager
async def pymodbus_client(device, medium, framing):
    options = {"framer": FramerType("socket" if framing == "tcp" else framing), "timeout": 20}
    if medium == "pty":
        async with (
            serve_pty(TimedLine([device], Line(19200), framing)) as path,
            AsyncModbusSerialClient(path, baudrate=19200, **options) as client,
        ):
            yield client
    else:
        serve, kind = (
            (serve_tcp, AsyncModbusTcpClient) if medium == "tcp" else (serve_udp, AsyncModbusUdpClient)
        )
        async with (
            serve([device], framing=framing) as server,
            kind(HOST, port=server.port, **options) as client,
        ):
            yield client


@pytest.mark.parametrize(
    ("medium", "framing"), [("pty", "rtu"), ("pty", "ascii"), ("tcp", "tcp"), ("tcp", "rtu"), ("udp", "tcp")]
)
async def test_pymodbus_reads_and_writes_it(laser, medium, framing):
    async with pymodbus_client(laser, medium, framing) as client:
        assert (await client.read_input_registers(0, count=2)).registers == [0xFFFA, 0xBD94]
        assert not (await client.write_registers(40, [0xFF67, 0x6980])).isError()
        assert not (await client.write_register(6, 20)).isError()
        assert (await client.write_register(22, 10001)).exception_code == 3
    assert laser.writes == [(40, [0xFF67, 0x6980]), (6, [20])]
    assert laser.get("comparator_1_lower") == -10


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
@pytest.mark.parametrize("medium", ["pty", "tcp"])
async def test_mbpoll_reads_and_writes_it(laser, medium):
    async def mbpoll(options, *values):
        words = [*f"-1 -0 -B -o 10 {options}".split(), *place, *values]
        process = await asyncio.create_subprocess_exec("mbpoll", *words, stdout=asyncio.subprocess.PIPE)
        output = (await process.communicate())[0].decode()
        assert process.returncode == 0, output
        return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)

    async with serve_pty(TimedLine([laser], Line(9600))) as path, serve_tcp([laser]) as server:
        place = (
            ["-m", "rtu", "-b", "9600", "-P", "none", path]
            if medium == "pty"
            else ["-p", str(server.port), HOST]
        )
        assert await mbpoll("-t 3:int -r 0") == ["-344684"]
        await mbpoll("-t 4:int -r 36", "7000000")
        assert await mbpoll("-t 4:int -r 36") == ["7000000"]
    assert laser.get("comparator_1_upper") == 7


async def test_nothing_intelligible_passes_at_another_baud_rate(laser):
    line = TimedLine([laser], Line(9600))
    async with serve_pty(line) as path:
        with serial.Serial(path, 19200, timeout=20) as port:
            port.write(READ)
            await until(lambda: line.frames)
            line.inject(REPLY)
            assert await asyncio.to_thread(port.read, 9) != REPLY
            assert not laser.requests
            port.baudrate = 9600
            port.write(READ)
            assert await asyncio.to_thread(port.read, 9) == REPLY


async def test_a_program_that_opens_the_port_gets_no_old_bytes(laser):
    async def noise():
        seen = len(line.frames)
        line.inject(b"old")
        await until(lambda: len(line.frames) > seen)

    line = TimedLine([laser], Line(9600))
    async with serve_pty(line) as path:
        for _ in range(3):
            await noise()  # while nobody has it open
            with os.fdopen(os.open(path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:
                port.write(READ)
                assert await asyncio.to_thread(port.read, 1) == REPLY[:1]
                await until(lambda: line.frames[-1].kind == "reply")
                await noise()  # left unread
            await noise()


async def test_a_symlink_replaces_only_a_dead_simulators_and_is_removed(laser, tmp_path):
    link, line = tmp_path / "port", TimedLine([laser], Line(9600))
    link.symlink_to("/dev/pts/999999")
    async with serve_pty(line, link) as path:
        assert path == str(link) and link.is_char_device()
        with pytest.raises(FileExistsError):
            await serve_pty(line, link).__aenter__()
    assert not link.is_symlink()


async def test_ethernet_uploads_count_their_ids_up(module):
    async with serve_tcp([module]) as server:
        reader, writer = await asyncio.open_connection(HOST, server.port)
        frames = TcpFramer().feed(await reader.readexactly(50 * 41))
        writer.close()
    assert [frame.transaction for frame in frames] == list(range(50))
    assert {frame.pdu for frame in frames} == set(module.uploads("ethernet"))


async def test_a_peer_that_never_reads_loses_uploads_and_stops_nobody(module):
    async with serve_tcp([SimulatedDevice(Profile(), 2), module]) as server:
        with socket.create_connection((HOST, server.port)) as deaf:
            deaf.setblocking(False)
            flood = TcpFramer.encode(2, bytes.fromhex("04 0000 007D")) * 200
            while not server.uploads_dropped:
                with suppress(BlockingIOError):
                    deaf.send(flood)
                await asyncio.sleep(0)
            reader, writer = await asyncio.open_connection(HOST, server.port)
            assert len(TcpFramer().feed(await reader.readexactly(41))) == 1
            writer.close()


async def test_a_device_that_dials_in_calls_again_after_a_hang_up(laser):
    calls = asyncio.Queue()
    listener = await asyncio.start_server(lambda *stream: calls.put_nowait(stream), HOST, 0)
    async with listener, dial_in([laser], HOST, listener.sockets[0].getsockname()[1], "rtu"):
        for _ in range(2):
            reader, writer = await calls.get()
            writer.write(READ)
            assert await reader.readexactly(9) == REPLY
            writer.close()
