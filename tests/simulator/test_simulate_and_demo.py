import asyncio
import os
import re
import shutil
import signal
import socket
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
import serial
import yaml
from pymodbus.client import AsyncModbusTcpClient

from bridge.cli import main
from bridge.config.loader import config_from_data
from tests.support.mqtt import Watcher


@asynccontextmanager
async def command(*words, **environment):
    """In a process group of its own, as a shell would start it."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "bridge", *words),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | environment,
        process_group=0,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.communicate()


async def output_until(process, pattern):
    text = ""
    while not re.search(pattern, text, re.MULTILINE):
        line = await process.stdout.readline()
        assert line, text + (await process.stderr.read()).decode()
        text += line.decode()
    return text


async def stop(process, number):
    """Ctrl-C goes to the whole group, and SIGTERM to the one process. Returns what it logged."""
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    _, log = await process.communicate()
    assert process.returncode == 0, log
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    return log.decode()


async def test_simulate_prints_a_config_for_five_devices_on_its_pty(tmp_path):
    link = tmp_path / "port"
    async with command(
        "simulate", "--pty", link, "--baudrate", "19200", "--set", "1.upload_rs485=on"
    ) as process:
        config = config_from_data(yaml.safe_load(await output_until(process, "panel-meter")), "printed")
        (bus,) = config.buses.values()
        assert [device.settings.unit_id for device in config.devices.values()] == [1, 2, 3, 4, 5]
        with serial.Serial(bus.serial, bus.baudrate, timeout=20) as port:
            assert b"\x01\x03\x20" in port.read(80)
        assert await stop(process, signal.SIGINT) == ""
    assert not link.is_symlink()


async def test_simulate_serves_a_users_profile_on_tcp(tmp_path):
    profile = tmp_path / "My tank.yaml"
    profile.write_text("points:\n  limit: {address: 3, scale: 0.1, writable: true}\n")
    async with command("simulate", "lwgy", f"{profile}:1", "--tcp", "0", "--set", "1.limit=4.2") as process:
        config = config_from_data(yaml.safe_load(await output_until(process, "lwgy")), "printed")
        units = {name: device.settings.unit_id for name, device in config.devices.items()}
        host, port = config.buses["simulated"].tcp
        assert (host, units) == ("127.0.0.1", {"my_tank": 1, "lwgy": 2})
        async with AsyncModbusTcpClient(host, port=port, timeout=20) as client:
            assert (await client.read_holding_registers(3)).registers == [42]
            assert await stop(process, signal.SIGTERM) == ""


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("lwgi", "lwgy"),
        ("lwgy:300", "1 to 247"),
        ("lwgy:2 ohr-bg30:2", "lwgy is unit 2 already"),
        ("lwgy --set flow=1", "UNIT.POINT=VALUE"),
        ("lwgy --set 2.flow=1", "no unit 2"),
        ("lwgy --set 1.flwo=1", 'did you mean "flow"'),
        ("lwgy --set 1.flow=much", "takes a number"),
        ("zh-t08r --set 1.upload_rs485=maybe", "OFF, ON"),
        ("zh-t08r --set 1.version=zz", "a hex digit for each #"),
        ("--tcp 0 --baudrate 9600", "leave them out"),
    ],
)
def test_simulate_names_what_is_wrong_with_its_arguments(words, message, capsys):
    assert main(["simulate", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_simulate_leaves_a_file_at_the_pty_path_alone(tmp_path, capsys):
    (file := tmp_path / "notes").write_text("mine")
    assert main(["simulate", "lwgy", "--pty", str(file)]) == 1
    assert "File exists" in capsys.readouterr().err and file.read_text() == "mine"


async def try_the_printed_write(process, base):
    """Returns all that the demo has printed."""
    text = await output_until(process, f"^{base}/oven/setpoint ")
    trial = await asyncio.create_subprocess_shell(re.search(r"^  (\S.*)", text, re.MULTILINE)[1])
    assert await trial.wait() == 0
    return text + await output_until(process, f'^{base}/oven/setpoint/result .*"ok".*180.5')


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="needs mosquitto_pub")
async def test_the_demo_bridges_five_devices_takes_its_write_and_leaves_nothing(tmp_path):
    async with command("demo", TMPDIR=str(tmp_path)) as process:
        text = await try_the_printed_write(process, "modbus")
        async with Watcher(int(re.search(r"127.0.0.1:(\d+)", text)[1])) as watcher:
            for name in ("oven", "resistances", "laser", "flow", "meter"):
                await watcher.wait(f"modbus/{name}/availability", "online")
            await watcher.wait_json("modbus/resistances/event/upload", lambda event: "values" in event)
            await watcher.wait_count("modbus/laser/distance", 2)
        assert "Traceback" not in await stop(process, signal.SIGINT)
    assert not list(tmp_path.iterdir())


async def test_the_demo_keeps_off_a_real_gateways_topics_and_needs_no_mqtt_tools(broker, watcher):
    await watcher.publish("modbus/bridge/status", "online", retain=True)
    only_python = str(Path(sys.executable).parent / "nothing")
    async with command("demo", "--broker", f"127.0.0.1:{broker.port}", PATH=only_python) as process:
        assert "mosquitto_pub" not in await try_the_printed_write(process, "modbus-demo")
        await stop(process, signal.SIGTERM)
    await watcher.wait("modbus-demo/bridge/status", "offline")
    assert [each.topic for each in watcher.messages if each.topic.startswith("modbus/")] == [
        "modbus/bridge/status"
    ]


def test_the_demo_says_when_the_named_broker_is_not_there(capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main(["demo", "--broker", f"127.0.0.1:{closed.getsockname()[1]}"]) == 1
    assert "leave out --broker" in capsys.readouterr().err
