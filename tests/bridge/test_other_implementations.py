"""From an MQTT message to the registers of a server that we did not write."""

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer, ModbusUdpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from bridge.simulator.broker import free_port

POINTS = {
    "level": {"address": 0, "table": "input", "type": "float32"},
    "count": {"address": 2, "table": "input", "type": "uint64"},
    "limit": {"address": 0, "type": "int16", "scale": 0.1, "writable": True},
    "target": {"address": 1, "type": "int32", "writable": True},
    "beyond": {"address": 7},
    "relay": {"address": 1, "table": "coil", "writable": True},
    "door": {"address": 2, "table": "discrete"},
}


def their_device():
    return SimDevice(
        1,
        simdata=(
            [SimData(0, values=[False] * 16, datatype=DataType.BITS)],
            [SimData(0, values=[False, False, True] + [False] * 13, datatype=DataType.BITS)],
            [SimData(0, values=[0xFFF1, 0, 9], datatype=DataType.REGISTERS)],
            [
                SimData(0, values=12.3, datatype=DataType.FLOAT32),
                SimData(2, values=2**63 + 1, datatype=DataType.UINT64),
            ],
        ),
    )


@pytest.mark.parametrize(
    ("link", "framing", "multiple"),
    [("tcp", "tcp", False), ("tcp", "rtu", True), ("tcp", "ascii", False), ("udp", "tcp", True)],
)
async def test_the_bridge_reads_and_writes_pymodbus(bridge, watcher, link, framing, multiple):
    port, writes = free_port(), []

    def trace(sending, pdu):
        if not sending and pdu.function_code > 4:
            writes.append((pdu.function_code, pdu.address, list(pdu.registers or pdu.bits[:1])))
        return pdu

    framer = FramerType.SOCKET if framing == "tcp" else FramerType(framing)
    kind = ModbusTcpServer if link == "tcp" else ModbusUdpServer
    server = kind(their_device(), framer=framer, address=("127.0.0.1", port), trace_pdu=trace)
    await server.serve_forever(background=True)
    device = {"bus": "lab", "points": POINTS, "limits": {"write_multiple": multiple}}
    try:
        async with bridge({"lab": {link: f"127.0.0.1:{port}", "framing": framing}}, {"tank": device}):
            await watcher.wait("modbus/tank/availability", "online")
            assert {key: watcher.latest(f"modbus/tank/{key}") for key in POINTS} == {
                "level": "12.3",
                "count": "9223372036854775809",
                "limit": "-1.5",
                "target": "9",
                "beyond": "None",
                "relay": "OFF",
                "door": "ON",
            }
            for key, value in (("limit", 20.5), ("target", -2), ("relay", "ON")):
                assert await watcher.command(f"modbus/tank/{key}", str(value)) == {
                    "status": "ok",
                    "value": value,
                }
                assert watcher.latest(f"modbus/tank/{key}") == str(value)
    finally:
        await server.shutdown()
    register, coil = (16, 15) if multiple else (6, 5)
    assert writes == [(register, 0, [205]), (16, 1, [0xFFFF, 0xFFFE]), (coil, 1, [True])]
